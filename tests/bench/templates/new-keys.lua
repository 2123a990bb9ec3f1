-- Asks for a new key each time. The request is formatted once, so that wrk stays faster than the proxy.
local before, after
local count = 0

function init()
    before, after = wrk.format(nil, (wrk.path:gsub("%?", "-<count>?"))):match("^(.*)<count>(.*)$")
end

function request()
    count = count + 1
    return before .. count .. after
end
