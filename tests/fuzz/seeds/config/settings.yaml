capacity: 1.5Mi
slotCount: 64
maxEntrySize: 100k
defaultTTL: 1m30s # a comment
followerTimeout: 500ms
setCookie: strip
cacheVersion: "v1"
trustedProxies: [10.0.0.0/8, '::1']
