"""Text files as people's editors and spreadsheets save and open them."""
