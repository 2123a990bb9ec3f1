-- The start of each script that touches the shared tier.
--
-- Anyone may append to the log, so the tier learns of invalidations by reading it here. Each one gets a serial number
-- and leaves marks. An entry is good if none of its labels has been marked since its fetch began.
-- Marks ignore hosts and percent-encoding. That can only invalidate more.
local log, state, marks, prefixes = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local server = ARGV[1]
local MAX_MARKS, MAX_PREFIXES, FIELDS_PER_CALL = 100000, 256, 2000

local function decode(text)
  return (text:gsub('%%(%x%x)', function(hex) return string.char(tonumber(hex, 16)) end))
end

local function label(kind, text)
  return redis.sha1hex(kind .. text):sub(1, 16)
end

local function path_of(target)
  return decode(target:match('^[^?]*'))
end

local function target_of(url)
  url = url:match('^[^#]*')
  if url:find('%c') then return nil end
  if url:sub(1, 1) == '/' then return url end
  local rest = url:match('^[Hh][Tt][Tt][Pp][Ss]?://[^/?]+(.*)$')
  return rest and (rest:sub(1, 1) == '/' and rest or '/' .. rest)
end

local function milliseconds()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- A full server refuses a script's first write if that could grow it, and no later one. Invalidations must get through.
local function allow_writes_when_full()
  redis.call('HDEL', state, '')
end

-- Returns false for a message that has to count as "drop everything".
local function mark(fields, serial)
  local has_version = false
  for at = 1, #fields, 2 do
    local name, value = fields[at], fields[at + 1]
    local target = target_of(value)
    if name == 'v' and value == '1' then
      has_version = true
    elseif name == 'tag' then
      redis.call('ZADD', marks, serial, label('t', value))
    elseif name == 'url' and target then
      redis.call('ZADD', marks, serial, label('u', decode(target)), serial, label('p', path_of(target)))
    elseif name == 'queries' and target and value:sub(1, 1) ~= '/' then
      redis.call('ZADD', marks, serial, label('q', path_of(target)), serial, label('p', path_of(target)))
    elseif name == 'prefix' and target then
      redis.call('ZADD', prefixes, serial, decode((target:gsub('%%%x?$', ''))):sub(1, 256))
    elseif name ~= 'soft' and name ~= 'from' and name ~= 'ack' then
      return false
    end
  end
  return has_version
end

-- Returns the newest serial number that was forgotten. The first member stays, to show that the key was not evicted.
local function forget_oldest(key, limit)
  local excess = redis.call('ZCARD', key) - 1 - limit
  if excess <= 0 then return 0 end
  local newest = redis.call('ZRANGE', key, excess, excess, 'WITHSCORES')[2]
  redis.call('ZREMRANGEBYRANK', key, 1, excess)
  return tonumber(newest)
end

-- Nothing that was stored or begun before this is believed.
local function begin_epoch()
  allow_writes_when_full()
  local newest = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
  local position, time = newest and newest[1] or redis.call('XADD', log, '*', 'v', '1'), redis.call('TIME')
  local epoch = time[1] .. '.' .. time[2]
  redis.call('UNLINK', marks, prefixes)
  redis.call('ZADD', marks, -1, '')
  redis.call('ZADD', prefixes, -1, '')
  redis.call('HSET', state, 'server', server, 'epoch', epoch, 'position', position, 'serial', 0, 'floor', 0)
  return {epoch = epoch, serial = 0, floor = 0}
end

-- Returns the tier's state, or nil if there is more of the log to read than one call may take.
local function catch_up()
  local known_server, epoch, position, serial, floor =
    unpack(redis.call('HMGET', state, 'server', 'epoch', 'position', 'serial', 'floor'))
  if known_server ~= server or redis.call('EXISTS', marks, prefixes) < 2 then return begin_epoch() end
  local tier, budget = {epoch = epoch, serial = tonumber(serial), floor = tonumber(floor)}, FIELDS_PER_CALL
  while budget > 0 do
    local messages = redis.call('XRANGE', log, position, '+', 'COUNT', 16)
    if not messages[1] or messages[1][1] ~= position then return begin_epoch() end
    if #messages == 1 then return tier end
    allow_writes_when_full()
    for at = 2, #messages do
      position, tier.serial, budget = messages[at][1], tier.serial + 1, budget - #messages[at][2] / 2
      if not mark(messages[at][2], tier.serial) then tier.floor = tier.serial end
    end
    tier.floor = math.max(tier.floor, forget_oldest(marks, MAX_MARKS), forget_oldest(prefixes, MAX_PREFIXES))
    redis.call('HSET', state, 'position', position, 'serial', tier.serial, 'floor', tier.floor)
  end
end

-- `by_path` is for URLs whose query the rules rewrite, since a message may have it in any form.
local function is_good(tier, epoch, serial, target, by_path, tags)
  serial = tonumber(serial)
  if epoch ~= tier.epoch or serial < tier.floor then return false end
  if serial == tier.serial then return true end
  local labels = {by_path and label('p', path_of(target)) or label('u', decode(target))}
  if target:find('?', 1, true) then labels[2] = label('q', path_of(target)) end
  for tag in tags:gmatch('[^ ]+') do labels[#labels + 1] = label('t', tag) end
  for _, name in ipairs(labels) do
    if tonumber(redis.call('ZSCORE', marks, name) or 0) > serial then return false end
  end
  local decoded = decode(target)
  for _, prefix in ipairs(redis.call('ZRANGEBYSCORE', prefixes, '(' .. serial, '+inf')) do
    if decoded:sub(1, #prefix) == prefix then return false end
  end
  return true
end
