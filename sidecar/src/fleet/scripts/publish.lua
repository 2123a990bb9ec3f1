-- Appends messages, each given as its number of arguments and then those. Returns the id of the last.
local length, at, id = ARGV[2], 3, nil
allow_writes_when_full()
while ARGV[at] do
  local last = at + tonumber(ARGV[at])
  id = redis.call('XADD', log, 'MAXLEN', '~', length, '*', unpack(ARGV, at + 1, last))
  at = last + 1
end
if redis.call('EXISTS', state) == 1 then catch_up() end
return id
