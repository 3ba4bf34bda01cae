-- For wrk: deposits of 1 to random accounts. The arguments are the number of accounts and the most requests to send.
local requests, left = {}, 0

function init(args)
  for account = 0, tonumber(args[1]) - 1 do
    local path = "/commands/account.deposit/A-" .. account
    requests[account + 1] = wrk.format("POST", path, { ["Content-Type"] = "application/json" }, '{"amount":1}')
  end
  left = tonumber(args[2])
end

function request()
  left = left - 1
  if left <= 0 then wrk.thread:stop() end
  return requests[math.random(#requests)]
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  io.write(string.format("[%d, %d, %d]\n", summary.requests, failed, summary.duration))
end
