-- Renews a lease, or replaces it with 'pass', if it is still the caller's.
local lease, holder, replacement, lease_ms = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
if redis.call('GET', lease) == holder then
  redis.call('UNLINK', lease)
  redis.call('SET', lease, replacement, 'PX', lease_ms)
end
