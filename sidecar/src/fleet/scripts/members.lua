-- Keeps how far each pod has followed the log, so that a publisher can wait for all of them.
local log, members = KEYS[1], KEYS[2]
local action, lifetime_ms, position, pod = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function is_before(one, other)
  local one_time, one_count = one:match('(%d+)-(%d+)')
  local other_time, other_count = other:match('(%d+)-(%d+)')
  if one_time == other_time then return tonumber(one_count) < tonumber(other_count) end
  return tonumber(one_time) < tonumber(other_time)
end

-- Also forgets those that have been silent for too long.
local function count_behind()
  local all, behind = redis.call('HGETALL', members), 0
  for at = 1, #all, 2 do
    local seen, reached = all[at + 1]:match('(%d+) (%S+)')
    if now - seen <= lifetime_ms then
      behind = behind + (is_before(reached, position) and 1 or 0)
    elseif all[at] ~= 'unknown' then
      redis.call('HDEL', members, all[at])
    end
  end
  return behind
end

-- Being a write, this also lets the script go on when the server is full.
redis.call('HDEL', members, action == 'leave' and pod or '')
-- A new list may lack pods that have yet to reconnect. This stands for them.
redis.call('HSETNX', members, 'unknown', string.format('%d 0-0', now))
redis.call('PEXPIRE', members, 10 * lifetime_ms)

if action == 'join' then
  local newest = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
  return newest and newest[1] or redis.call('XADD', log, '*', 'v', '1')
elseif action == 'report' then
  if redis.call('HSET', members, pod, string.format('%d %s', now, position)) == 1 then count_behind() end
elseif action == 'count' then
  return count_behind()
end
