# The cache before CouchDB.
fleet:
  url: redis://valkey:6379
  name: raw
  maxStaleness: 20s
rules:
  # CouchDB gives documents no lifetime. If clients add queries, such as ?revs=true, give the sniffer a prefix.
  - match: {path: /shop/*}
    forceTTL: 1h
  # No invalidation names the database itself, its views and lists, or attachments.
  - {match: {path: /shop/}, bypass: true}
  - {match: {path: /shop/_*}, bypass: true}
  - {match: {path: /shop/*/*}, bypass: true}
