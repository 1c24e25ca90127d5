#!/bin/sh
# WM_TOKEN has the permissions of whoever started the job, until the job ends.
set -eu
url="$BASE_INTERNAL_URL/api/w/$WM_WORKSPACE/variables/get_value/f/examples/greeting"
# Passing the header on stdin keeps the token out of the process list.
response=$(echo "Authorization: Bearer $WM_TOKEN" | curl -sS --noproxy '*' -H @- -w ' %{http_code}' "$url")
case ${response##* } in
  200) printf '%s\n' "${response% *}" ;;
  404) echo "Set the variable f/examples/greeting, and run this again." ;;
  *) printf '%s\n' "${response% *}" >&2; exit 1 ;;
esac
