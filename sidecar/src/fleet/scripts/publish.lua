-- Appends messages, each given as its number of arguments and then those. Returns the id of the last.
local trim, length, at, id, bytes = KEYS[5], ARGV[2], 3, nil, 0
local HALF_OF_LOG_BYTES = 16 * 1024 * 1024
allow_writes_when_full()
while ARGV[at] do
  local last = at + tonumber(ARGV[at])
  id = redis.call('XADD', log, 'MAXLEN', '~', length, '*', unpack(ARGV, at + 1, last))
  for part = at + 1, last do bytes = bytes + #ARGV[part] end
  at = last + 1
end
if redis.call('EXISTS', state) == 1 then catch_up() end

-- Clients choose how long URLs are, so the log is bounded in bytes too: each time a half has filled, the one before goes.
if redis.call('HINCRBY', trim, 'bytes', bytes) > HALF_OF_LOG_BYTES then
  redis.call('XTRIM', log, 'MINID', redis.call('HGET', trim, 'start') or '0')
  redis.call('HSET', trim, 'bytes', 0, 'start', id)
end
return id
