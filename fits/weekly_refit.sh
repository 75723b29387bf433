#!/bin/sh
# Refit every region and forecast four weeks. For cron, each Monday at 06:00:
#     0 6 * * 1  /path/to/weekly_refit.sh kasus.xlsx /path/to/results >> refit.log 2>&1
# Regions whose data have not changed are skipped, and a run that was interrupted carries on.
# Further arguments go to `estimator fit`. Exit status: 0 all well, 3 some regions need attention.
set -u
data=${1:?give the data file}
out=${2:?give the result folder}
shift 2

estimator fit "$data" --model seird --population penduduk --region kabupaten --lang id --out "$out" "$@"
fitted=$?
[ "$fitted" -eq 0 ] || [ "$fitted" -eq 3 ] || exit "$fitted"

estimator forecast "$out" --horizon 4 --quiet > /dev/null || exit
echo "Open $out/index.html; the forecasts are in $out/forecast.csv."
exit "$fitted"
