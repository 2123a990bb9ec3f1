-- Looks an entry up, and on a miss tries for the lease. Returns a verdict, the epoch, the serial, data and its age.
local entry, lease = KEYS[5], KEYS[6]
local target, by_path, holder, lease_ms = ARGV[2], ARGV[3] == '1', ARGV[4], ARGV[5]
local tier = catch_up()
if not tier then return {'busy', '', 0, '', 0} end
local function verdict(name, data, age) return {name, tier.epoch, tier.serial, data or '', age or 0} end

local fields = redis.pcall('HMGET', entry, 'vary', 'epoch', 'serial', 'tags', 'stored')
if fields.err then redis.call('UNLINK', entry) end
local vary, epoch, serial, tags, stored = unpack(fields)
if vary then return verdict('vary', vary) end
if epoch and tonumber(serial) and tags and tonumber(stored) and is_good(tier, epoch, serial, target, by_path, tags) then
  -- Found good up to here, so it outlives the marks that come to be forgotten.
  if tonumber(serial) < tier.serial then redis.pcall('HSET', entry, 'serial', tier.serial) end
  return verdict('hit', redis.call('HGET', entry, 'data'), math.max(0, milliseconds() - stored))
end
local present_holder = redis.call('GET', lease)
if present_holder then return verdict(present_holder == 'pass' and 'pass' or 'wait') end
local taken = redis.pcall('SET', lease, holder, 'PX', lease_ms)
if epoch then redis.call('UNLINK', entry) end
return verdict(taken.err and 'pass' or 'lease')
