-- wrk ... -- FILE SEED [SKIP]: sends random requests from FILE, which has one per line, with tabs in place of CRLF.
-- Each line is a whole request: its head, two tabs, and its body if it has one.
-- With SKIP, it skips that many requests and sends the rest in order.
-- Requests are built before timing starts and there is no response callback, so every case costs wrk the same.
local requests, count, random = {}, 0, math.random
local load_thread, position

function setup(thread)
  load_thread = thread
end

function init(args)
  for line in io.lines(args[1]) do
    count = count + 1
    requests[count] = line:gsub("\t", "\r\n")
  end
  math.randomseed(tonumber(args[2]))
  position = tonumber(args[3])
  collectgarbage("stop")
  cpu_at_start = os.clock()
end

function request()
  if not position then
    return requests[random(count)]
  end
  position = position % count + 1
  return requests[position]
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests": %d, "seconds": %f, "p50_us": %d, "p99_us": %d, "errors": %d, "socket_errors": %d, "cpu": %f}',
    summary.requests, summary.duration / 1e6, latency:percentile(50), latency:percentile(99), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout, os.clock() - load_thread:get("cpu_at_start")))
end
