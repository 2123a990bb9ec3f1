-- Stores an entry unless it was invalidated since its fetch began, and gives the lease back.
local entry, lease, base = KEYS[5], KEYS[6], KEYS[7]
local target, by_path, holder = ARGV[2], ARGV[3] == '1', ARGV[4]
local epoch, serial, tags, vary, lifetime_ms, data = unpack(ARGV, 5)
local tier, verdict = catch_up(), 'conflict'
if tier and is_good(tier, epoch, serial, target, by_path, tags) then
  local stored = redis.pcall('HSET', entry, 'epoch', epoch, 'serial', tier.serial, 'tags', tags, 'stored',
    milliseconds(), 'data', data)
  verdict = type(stored) == 'table' and 'full' or 'stored'
end
if verdict == 'stored' then
  redis.call('HDEL', entry, 'vary')
  redis.call('PEXPIRE', entry, lifetime_ms)
  if base ~= entry then
    -- The key without a variant says which fields to tell variants by.
    local left_ms = redis.call('PTTL', base)
    redis.call('UNLINK', base)
    redis.call('HSET', base, 'vary', vary)
    redis.call('PEXPIRE', base, math.max(left_ms, tonumber(lifetime_ms)))
  end
else
  redis.call('UNLINK', entry)
end
if redis.call('GET', lease) == holder then redis.call('UNLINK', lease) end
return verdict
