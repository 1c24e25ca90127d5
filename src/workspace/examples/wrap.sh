#!/bin/sh
# As a step of a flow, this script receives the result of the step before it.
printf '{"received": %s}\n' "$(cat)"
