"""From an analyst's spreadsheet to series with known periods."""
