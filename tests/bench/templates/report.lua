-- Ends wrk's output with one line of JSON.
function done(summary)
    local e = summary.errors
    io.write(string.format('{"requests":%d,"bytes":%d,"micros":%d,"errors":%d}\n',
        summary.requests, summary.bytes, summary.duration, e.connect + e.read + e.write + e.status + e.timeout))
end
