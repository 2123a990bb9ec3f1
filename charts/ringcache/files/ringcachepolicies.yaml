# Generated from the Rust types by `ringcache-controller crd`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: ringcachepolicies.ringcache.io
spec:
  group: ringcache.io
  names:
    kind: RingCachePolicy
    plural: ringcachepolicies
    shortNames:
    - rcp
    singular: ringcachepolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.capacity
      name: Capacity
      type: string
    - jsonPath: .status.slotCount
      name: Slots
      type: integer
    - jsonPath: .status.selectedPods
      name: Selected
      type: integer
    - jsonPath: .status.injectedPods
      name: Injected
      type: integer
    - jsonPath: .status.updatedPods
      name: Updated
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Puts a ringcache sidecar before the pods that it selects.
        properties:
          spec:
            description: >-
              Which pods get a cache, and how it behaves. Changes reach running pods within
              seconds, except where a field says that it needs new pods.
            properties:
              accessLog:
                description: Whether to log a line for each request, with its outcome, reason and trace id.
                type: boolean
              appProtocol:
                default: HTTP1
                description: "How to speak to the app: HTTP1, or HTTP2 without TLS. gRPC always goes over HTTP/2, and upgrades over HTTP/1.1."
                enum:
                - HTTP1
                - HTTP2
                type: string
              appTimeout:
                description: >-
                  How long the app may take to start its answer (the client then gets a 504) or
                  stay silent in a cacheable body (the body is then aborted). By default there is no
                  limit, so that long polls are not cut.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              cacheVersion:
                description: Any number or text. Changing it empties the cache.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: not a version; write a number or a short text, such as 2 or release-14
                  rule: >-
                    type(self) == int || size(self) <= 255 && self.matches('[!-~]') &&
                    !self.matches(r'[\pC\x{FFFD}-\x{FFFF}]')
              capacity:
                default: 64Mi
                description: >-
                  The most memory that the cache holds, from 64Ki to 1Ti. Bodies, headers, keys
                  and fetches under way all count.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi
                  rule: >-
                    type(self) == int || self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})?
                    ?[KkMmGgTt][Ii]?[Bb]?)?$')
                - message: m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi
                  rule: type(self) == int || !self.matches('[0-9 ]m$')
                - message: >-
                    out of range; write a size from 64Ki to 1Ti, such as 64Mi (a bare number is
                    bytes, and 0 does not mean unlimited)
                  rule: "type(self) == int ? self >= 65536 && self <= 1099511627776 : !self.matches('^[0-9]') || [double(self.find('^[0-9]+([.][0-9]+)?')) * {'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}[self.lowerAscii().find('[kmgt]i?')]].all(bytes, bytes >= 65536.0 && bytes <= 1099511627776.0)"
              clientHeadTimeout:
                default: 30s
                description: >-
                  How long an HTTP/1 client may take from the first byte of a request's head to
                  its last. It then gets a 408.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              clientIdleTimeout:
                default: 620s
                description: >-
                  How long a connection with no request is kept. Keep it above your load
                  balancer's, so that it closes first.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              clientStallTimeout:
                default: 2m
                description: How long a client may leave a response unread. Its connection is then closed.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              defaultTTL:
                description: >-
                  How long a response that states no lifetime stays fresh, such as 30s. By
                  default such responses are not cached.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              enabled:
                default: true
                description: Whether to cache and coalesce. When false, every request is passed to the app.
                type: boolean
              eviction:
                default: S3FIFO
                description: "Which entry goes when the cache is full: S3FIFO keeps those that are asked for again, FIFO drops the oldest."
                enum:
                - S3FIFO
                - FIFO
                type: string
              fleet:
                description: >-
                  A Valkey or Redis server through which pods share invalidations, and optionally
                  entries.
                properties:
                  compressAbove:
                    default: 16Ki
                    description: Larger bodies are compressed in the shared tier.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi
                      rule: >-
                        type(self) == int || self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})?
                        ?[KkMmGgTt][Ii]?[Bb]?)?$')
                    - message: m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi
                      rule: type(self) == int || !self.matches('[0-9 ]m$')
                    - message: >-
                        out of range; write a size from 1 to 1Ti, such as 64Mi (a bare number is bytes,
                        and 0 does not mean unlimited)
                      rule: "type(self) == int ? self >= 1 && self <= 1099511627776 : !self.matches('^[0-9]') || [double(self.find('^[0-9]+([.][0-9]+)?')) * {'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}[self.lowerAscii().find('[kmgt]i?')]].all(bytes, bytes >= 1.0 && bytes <= 1099511627776.0)"
                  leaseWait:
                    default: 5s
                    description: How long a pod waits for another pod's fetch before it asks its own app.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                        as in 30s or 1h30m
                      rule: >-
                        self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                        ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                        ?ms)?$')
                    - message: >-
                        no time at all; write a duration such as 30s, or remove the field for its
                        default
                      rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                    - message: too long; write a long time in whole days, at most 3650d
                      rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                  logLength:
                    default: 100000
                    description: About how many invalidations the server keeps for pods that fall behind.
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  maxEntrySize:
                    default: 1Mi
                    description: Larger bodies stay out of the shared tier.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi
                      rule: >-
                        type(self) == int || self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})?
                        ?[KkMmGgTt][Ii]?[Bb]?)?$')
                    - message: m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi
                      rule: type(self) == int || !self.matches('[0-9 ]m$')
                    - message: >-
                        out of range; write a size from 1 to 1Ti, such as 64Mi (a bare number is bytes,
                        and 0 does not mean unlimited)
                      rule: "type(self) == int ? self >= 1 && self <= 1099511627776 : !self.matches('^[0-9]') || [double(self.find('^[0-9]+([.][0-9]+)?')) * {'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}[self.lowerAscii().find('[kmgt]i?')]].all(bytes, bytes >= 1.0 && bytes <= 1099511627776.0)"
                  maxStaleness:
                    description: >-
                      A pod that has been unable to follow the invalidations for this long bypasses
                      its cache until it can again. By default it goes on serving entries until they
                      expire.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                        as in 30s or 1h30m
                      rule: >-
                        self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                        ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                        ?ms)?$')
                    - message: >-
                        no time at all; write a duration such as 30s, or remove the field for its
                        default
                      rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                    - message: too long; write a long time in whole days, at most 3650d
                      rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                  name:
                    description: >-
                      What the pods of one cache share. The default is the namespace and the policy's
                      name, as in shop.web, and in a file it is default.
                    maxLength: 255
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a fleet's name; use letters, digits, dots, hyphens and underscores, as in
                        shop
                      rule: self.matches(r"^[A-Za-z0-9._-]+$")
                  secretName:
                    description: >-
                      A Secret with any of username, password, sentinel-username, sentinel-password,
                      ca.crt, tls.crt and tls.key. New content needs no restart. A change of the name
                      needs new pods.
                    maxLength: 255
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a Secret's name; use lower-case letters, digits, hyphens and dots, as in
                        valkey-password
                      rule: >-
                        self.matches(r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                  sharedTier:
                    default: false
                    description: Whether pods also share entries and fetches.
                    type: boolean
                  timeout:
                    default: 100ms
                    description: How long a call to the server may take.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                        as in 30s or 1h30m
                      rule: >-
                        self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                        ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                        ?ms)?$')
                    - message: >-
                        no time at all; write a duration such as 30s, or remove the field for its
                        default
                      rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                    - message: too long; write a long time in whole days, at most 3650d
                      rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                  url:
                    description: "The server: redis://host:6379, or rediss:// for TLS. For Cluster, list some of its nodes with commas. For Sentinel, write redis+sentinel://host:26379,host:26379/name."
                    maxLength: 255
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a server's URL; start it with redis://, rediss:// or redis+sentinel://, and
                        leave out credentials, as in redis://valkey.ringcache-system:6379
                      rule: >-
                        self.matches(r"^((rediss?|valkeys?)://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:([1-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}))?(,([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:([1-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}))?)*|(rediss?|valkeys?)[+]sentinel://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:([1-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}))?(,([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:([1-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}))?)*/[A-Za-z0-9._-]+)(/[0-9]{0,4})?$")
                required:
                - url
                type: object
              followerTimeout:
                default: 30s
                description: >-
                  How long a follower waits for the app to start its answer before going to the
                  app itself.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              heuristicFreshness:
                default: false
                description: >-
                  Whether a response that states no lifetime gets one from its Last-Modified date
                  (RFC 9111, section 4.2.2).
                type: boolean
              maxAppRequests:
                default: 16384
                description: >-
                  The most requests that the app is working on at once, fetches and bypasses
                  alike. Further ones get a 503.
                maximum: 1000000
                minimum: 1
                type: integer
              maxConnections:
                default: 32768
                description: The most client connections. Further ones get a 503.
                maximum: 1000000
                minimum: 1
                type: integer
              maxEntrySize:
                description: >-
                  The largest body that is stored. Larger ones stream through. The default is a
                  quarter of capacity.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi
                  rule: >-
                    type(self) == int || self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})?
                    ?[KkMmGgTt][Ii]?[Bb]?)?$')
                - message: m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi
                  rule: type(self) == int || !self.matches('[0-9 ]m$')
                - message: >-
                    out of range; write a size from 1 to 1Ti, such as 64Mi (a bare number is bytes,
                    and 0 does not mean unlimited)
                  rule: "type(self) == int ? self >= 1 && self <= 1099511627776 : !self.matches('^[0-9]') || [double(self.find('^[0-9]+([.][0-9]+)?')) * {'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}[self.lowerAscii().find('[kmgt]i?')]].all(bytes, bytes >= 1.0 && bytes <= 1099511627776.0)"
              maxFollowers:
                default: 20000
                description: The most clients that follow one fetch. Any more go to the app themselves.
                maximum: 1000000
                minimum: 1
                type: integer
              maxVariants:
                default: 32
                description: The most entries for one URL, when the app varies its answer with Vary.
                maximum: 1024
                minimum: 1
                type: integer
              port:
                default: http
                description: >-
                  The app's container port, by name or number. Its name moves to the sidecar. A
                  change needs new pods.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: not a port; write a number from 1 to 65535, or a container port's name
                  rule: type(self) != int || self >= 1 && self <= 65535
                - message: >-
                    not a port name; write a container port's name (at most 15 lower-case letters,
                    digits and hyphens), or its number without quotes
                  rule: >-
                    type(self) == int || self.size() <= 15 &&
                    self.matches('^[a-z0-9]+(-[a-z0-9]+)*$') && self.matches('[a-z]')
              rules:
                description: "Settings for some requests only. Every matching rule applies: lists add up, and otherwise the last one wins."
                items:
                  description: "Settings for the requests that match. Every matching rule applies: lists add up, and otherwise the last one wins."
                  properties:
                    bypass:
                      description: Whether to pass these requests to the app without looking in the cache.
                      type: boolean
                    defaultTTL:
                      description: The lifetime of a response that states none.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    forceTTL:
                      description: >-
                        The lifetime, whatever the response states. What is private, no-store or sets a
                        cookie is still not cached.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    ignoreClientNoCache:
                      description: >-
                        Whether to serve a fresh entry even to a client that sends no-cache, no-store,
                        max-age or min-fresh.
                      type: boolean
                    key:
                      description: >-
                        What tells one entry from another. The app is sent the query and the cookies as
                        the key has them.
                      properties:
                        cookies:
                          description: >-
                            The only cookies to keep. Their values get entries of their own. An empty list
                            removes all cookies.
                          items:
                            maxLength: 255
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                not a name; write one name in ASCII, with no space, value or any of & , ; =, as
                                in session
                              rule: self.matches(r"^[!-%'-+.-:<>-~-]+$")
                          maxItems: 32
                          type: array
                        dropQuery:
                          description: The names of query parameters to remove. A * stands for any text, as in utm_*.
                          items:
                            maxLength: 255
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                not a name; write one name in ASCII, with no space, value or any of & , ; =, as
                                in session
                              rule: self.matches(r"^[!-%'-+.-:<>-~-]+$")
                          maxItems: 32
                          type: array
                        headers:
                          description: Request headers whose values get entries of their own.
                          items:
                            maxLength: 255
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                not a header's name; write the name alone, with no colon or value, as in
                                X-Tenant
                              rule: self.matches(r"^[A-Za-z0-9._-]+$")
                          maxItems: 32
                          type: array
                        sortQuery:
                          description: Whether to put the query's parameters in the order of their names.
                          type: boolean
                      type: object
                    match:
                      description: What a request must have, all of it. Without this the rule is for every request.
                      properties:
                        cookie:
                          description: The name of a cookie that the request carries. A * stands for any text.
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              not a name; write one name in ASCII, with no space, value or any of & , ; =, as
                              in session
                            rule: self.matches(r"^[!-%'-+.-:<>-~-]+$")
                        header:
                          description: The name of a header that the request carries.
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              not a header's name; write the name alone, with no colon or value, as in
                              X-Tenant
                            rule: self.matches(r"^[A-Za-z0-9._-]+$")
                        host:
                          description: The host, without its port. A * stands for any text, as in *.example.com.
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: not a host; write it with no scheme, port or path, as in shop.example.com
                            rule: self.matches(r"^[A-Za-z0-9._*-]+$")
                        path:
                          description: >-
                            The whole path, without the query. A * stands for any text, slashes too, as in
                            /static/*.
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              not a path; start it with / or *, and leave out spaces and the query, as in
                              /static/*
                            rule: self.matches(r"^[/*][^?#\pC\pZ\x{FFFD}-\x{FFFF}]*$")
                      type: object
                      x-kubernetes-validations:
                      - message: >-
                          no condition; give a host, path, cookie or header, or remove match for a rule
                          on every request
                        rule: has(self.host) || has(self.path) || has(self.cookie) || has(self.header)
                    maxTTL:
                      description: The longest lifetime.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    noStoreHeader:
                      description: "A response header by which the app says: do not store this, and drop what you have for this URL."
                      maxLength: 255
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a header's name; write the name alone, with no colon or value, as in
                          X-Tenant
                        rule: self.matches(r"^[A-Za-z0-9._-]+$")
                    notFoundTTL:
                      description: The lifetime of a 404 or 410, unless it states a shorter one.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    setCookie:
                      description: What to do with a response that sets a cookie.
                      enum:
                      - Bypass
                      - Strip
                      - Share
                      type: string
                    staleIfError:
                      description: >-
                        How long past its lifetime an entry may be served while the app is down, unless
                        the response forbids it.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    staleWhileRevalidate:
                      description: >-
                        How long past its lifetime an entry may be served while it is refreshed, unless
                        the response forbids it.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                          as in 30s or 1h30m
                        rule: >-
                          self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                          ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                          ?ms)?$')
                      - message: >-
                          no time at all; write a duration such as 30s, or remove the field for its
                          default
                        rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                      - message: too long; write a long time in whole days, at most 3650d
                        rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
                    writes:
                      description: What a POST, PUT, PATCH or DELETE does, beyond removing its own URL.
                      properties:
                        invalidateOnFailure:
                          description: Whether a write that the app answers with 4xx or 5xx removes entries too.
                          type: boolean
                        invalidatePaths:
                          description: >-
                            Paths on the same host to remove too, with any query. A final * makes a prefix.
                            $1 to $9 stand for what the stars of match.path matched.
                          items:
                            maxLength: 255
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                not a path or a prefix; start it with /, leave out spaces and the query, and
                                put a * only at the end, as in /products
                              rule: self.matches(r"^/[^*?#\pC\pZ\x{FFFD}-\x{FFFF}]*[*]?$")
                          maxItems: 32
                          type: array
                        invalidateTags:
                          description: >-
                            Tags whose entries to remove too. $1 to $9 stand for what the stars of
                            match.path matched.
                          items:
                            maxLength: 255
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                not a name; write one name in ASCII, with no space, value or any of & , ; =, as
                                in session
                              rule: self.matches(r"^[!-%'-+.-:<>-~-]+$")
                          maxItems: 32
                          type: array
                        writeThrough:
                          description: >-
                            Whether a cacheable 200 to a PUT or POST becomes the URL's entry, unless
                            another write or a purge overlapped it.
                          type: boolean
                      type: object
                  type: object
                maxItems: 64
                type: array
              selector:
                description: >-
                  The pods, in the policy's namespace, that get the sidecar. Of two policies that
                  select a pod, the older applies.
                properties:
                  matchExpressions:
                    description: Requirements that a pod's labels must all meet.
                    items:
                      properties:
                        key:
                          description: The label.
                          maxLength: 317
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              no pod can have this label; write a label's key, such as app or
                              app.kubernetes.io/name
                            rule: >-
                              self.matches('^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$')
                        operator:
                          description: In, NotIn, Exists or DoesNotExist.
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          description: The values for In and NotIn.
                          items:
                            maxLength: 63
                            type: string
                            x-kubernetes-validations:
                            - message: >-
                                no label can have this value; write one value in letters, digits, '-', '_' and
                                '.'
                              rule: self.matches('^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$')
                          maxItems: 64
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                      x-kubernetes-validations:
                      - message: In and NotIn need values; list some, or use Exists or DoesNotExist
                        rule: "!(self.operator in ['In', 'NotIn']) || has(self.values) && self.values.size() > 0"
                      - message: Exists and DoesNotExist take no values; remove them, or use In or NotIn
                        rule: self.operator in ['In', 'NotIn'] || !has(self.values) || self.values.size() == 0
                    maxItems: 64
                    type: array
                  matchLabels:
                    additionalProperties:
                      maxLength: 63
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          no label can have this value; write one value in letters, digits, '-', '_' and
                          '.'
                        rule: self.matches('^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$')
                    description: Labels that a pod must have.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: >-
                        no pod can have this label; write a label's key, such as app or
                        app.kubernetes.io/name
                      rule: >-
                        self.all(key,
                        key.matches('^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$'))
                type: object
                x-kubernetes-map-type: atomic
              setCookie:
                default: Bypass
                description: "What to do with a response that sets a cookie: Bypass the cache, Strip the cookie from the stored copy, or Share it with every client."
                enum:
                - Bypass
                - Strip
                - Share
                type: string
              sidecar:
                description: The sidecar's ports, admin token and resources.
                properties:
                  adminPort:
                    description: >-
                      The port for health checks and status. The default is 10001, or the next that
                      the pod does not declare. A change needs new pods.
                    maximum: 65535
                    minimum: 1024
                    type: integer
                  adminTokenSecretName:
                    description: >-
                      A Secret whose key token lets callers outside the pod purge and drain, as a
                      bearer token. A new token in it needs no restart. A change of the name needs new
                      pods.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a Secret's name; name one in the policy's namespace, in lower-case letters,
                        digits, hyphens and dots
                      rule: >-
                        self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                  cpuLimit:
                    description: >-
                      The sidecar's CPU limit. The default is none or, if all the app's containers
                      have one, as many times the request as the app's is, up to 1. A change needs new
                      pods.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: not an amount of CPU from 1m to 999 cores; write one such as 250m or 2
                      rule: "type(self) == int ? self >= 1 && self <= 999 : self.matches('^([0-9]{1,6}m|[0-9]{1,3}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                  cpuRequest:
                    description: >-
                      The sidecar's CPU request, such as 250m, 2 or "0.5". The default is 50m or, if
                      all the app's containers have a CPU limit, the app's request up to 250m. In a
                      Guaranteed pod it equals the limit. A change needs new pods.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: not an amount of CPU from 1m to 999 cores; write one such as 250m or 2
                      rule: "type(self) == int ? self >= 1 && self <= 999 : self.matches('^([0-9]{1,6}m|[0-9]{1,3}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                  extraMemory:
                    description: >-
                      Memory for the sidecar beyond what follows from capacity, for pods with
                      thousands of connections.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi
                      rule: >-
                        type(self) == int || self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})?
                        ?[KkMmGgTt][Ii]?[Bb]?)?$')
                    - message: m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi
                      rule: type(self) == int || !self.matches('[0-9 ]m$')
                    - message: >-
                        out of range; write a size from 1 to 1Ti, such as 64Mi (a bare number is bytes,
                        and 0 does not mean unlimited)
                      rule: "type(self) == int ? self >= 1 && self <= 1099511627776 : !self.matches('^[0-9]') || [double(self.find('^[0-9]+([.][0-9]+)?')) * {'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}[self.lowerAscii().find('[kmgt]i?')]].all(bytes, bytes >= 1.0 && bytes <= 1099511627776.0)"
                  port:
                    description: >-
                      The sidecar's plain port, for a numeric targetPort or a NetworkPolicy to name.
                      The default is 10000, or the next that the pod does not declare. A change needs
                      new pods.
                    maximum: 65535
                    minimum: 1024
                    type: integer
                type: object
                x-kubernetes-validations:
                - message: cpuRequest is above cpuLimit; lower the request or raise the limit
                  rule: "!(has(self.cpuRequest) && (type(self.cpuRequest) == int || self.cpuRequest.matches('^[0-9]+([.][0-9]+)?m?$')) && has(self.cpuLimit) && (type(self.cpuLimit) == int || self.cpuLimit.matches('^[0-9]+([.][0-9]+)?m?$')) && (type(self.cpuRequest) == int ? quantity('0').add(int(self.cpuRequest)) : quantity(self.cpuRequest)).isGreaterThan((type(self.cpuLimit) == int ? quantity('0').add(int(self.cpuLimit)) : quantity(self.cpuLimit))))"
              slotCount:
                description: >-
                  The most entries that the cache holds. The default is one for each KiB of
                  capacity.
                maximum: 100000000
                minimum: 1
                type: integer
              staleIfError:
                description: >-
                  How long past its lifetime an entry may be served while the app is down, unless
                  the response forbids it.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: >-
                    not a duration; write a number and a unit (d, h, m, s, ms), the largest first,
                    as in 30s or 1h30m
                  rule: >-
                    self != '' && self.matches('^([0-9]+([.][0-9]{1,3})? ?d
                    ?)?([0-9]+([.][0-9]{1,3})? ?h ?)?([0-9]+([.][0-9]{1,3})? ?m ?)?([0-9]+([.][0-9]{1,3})? ?s ?)?([0-9]+
                    ?ms)?$')
                - message: >-
                    no time at all; write a duration such as 30s, or remove the field for its
                    default
                  rule: "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')"
                - message: too long; write a long time in whole days, at most 3650d
                  rule: "!self.matches('([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})') || self.matches('^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$')"
              tls:
                description: Serve HTTPS too, on a port named https. A change needs new pods.
                properties:
                  port:
                    description: >-
                      The sidecar's HTTPS port. The default is 10443, or the next that the pod does
                      not declare.
                    maximum: 65535
                    minimum: 1024
                    type: integer
                  secretName:
                    description: >-
                      A Secret with tls.crt and tls.key. When it is renewed, the new certificate is
                      served with no restart.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a Secret's name; name one in the policy's namespace, in lower-case letters,
                        digits, hyphens and dots
                      rule: >-
                        self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                required:
                - secretName
                type: object
              tracing:
                description: Where spans go, and how many. Each key overrides its OTEL_* variable.
                properties:
                  enabled:
                    description: False turns tracing off, even if the chart or the environment names a collector.
                    type: boolean
                  endpoint:
                    description: The collector's OTLP address, without /v1/traces.
                    maxLength: 255
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        not a URL; start it with http:// or https://, and leave out credentials and the
                        query, as in http://collector.monitoring:4318
                      rule: >-
                        self.matches(r"^https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[A-Za-z0-9._~/-]*)?$")
                  protocol:
                    description: How to speak to the collector.
                    enum:
                    - HTTP
                    - GRPC
                    type: string
                  sampleRatio:
                    description: >-
                      The share of requests that are traced, from 0 to 1, of those that bring no
                      decision of their own. The default is the chart's, or else 1.
                    format: double
                    maximum: 1
                    minimum: 0
                    type: number
                type: object
              trustedProxies:
                description: >-
                  The addresses or ranges whose Forwarded, X-Forwarded-* and X-Real-IP headers
                  reach the app. By default everyone's do.
                items:
                  maxLength: 64
                  type: string
                  x-kubernetes-validations:
                  - message: not an address or a range; write one such as 10.0.0.7, 10.0.0.0/8 or fd00::/8
                    rule: isIP(self) || isCIDR(self)
                maxItems: 64
                type: array
            required:
            - selector
            type: object
            x-kubernetes-validations:
            - message: >-
                sidecar.port and sidecar.adminPort are the same port; give each its own, or
                remove sidecar.port
              rule: "!(has(self.sidecar) && has(self.sidecar.port) && has(self.sidecar) && has(self.sidecar.adminPort) && self.sidecar.port == self.sidecar.adminPort)"
            - message: >-
                sidecar.port and tls.port are the same port; give each its own, or remove
                sidecar.port
              rule: "!(has(self.sidecar) && has(self.sidecar.port) && has(self.tls) && has(self.tls.port) && self.sidecar.port == self.tls.port)"
            - message: >-
                sidecar.port and port are the same port; give each its own, or remove
                sidecar.port
              rule: "!(has(self.sidecar) && has(self.sidecar.port) && has(self.port) && self.sidecar.port == self.port)"
            - message: >-
                sidecar.adminPort and tls.port are the same port; give each its own, or remove
                sidecar.adminPort
              rule: "!(has(self.sidecar) && has(self.sidecar.adminPort) && has(self.tls) && has(self.tls.port) && self.sidecar.adminPort == self.tls.port)"
            - message: >-
                sidecar.adminPort and port are the same port; give each its own, or remove
                sidecar.adminPort
              rule: "!(has(self.sidecar) && has(self.sidecar.adminPort) && has(self.port) && self.sidecar.adminPort == self.port)"
            - message: tls.port and port are the same port; give each its own, or remove tls.port
              rule: "!(has(self.tls) && has(self.tls.port) && has(self.port) && self.tls.port == self.port)"
          status:
            description: How far the policy is in force.
            properties:
              conditions:
                description: Ready, Selected, Injected, Configured and Routed.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The object concerned, and what to do about it.
                      type: string
                    observedGeneration:
                      description: The generation of the policy that this condition describes.
                      format: int64
                      type: integer
                    reason:
                      description: The cause, as one word.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - observedGeneration
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              injectedPods:
                description: Selected pods that have the sidecar.
                minimum: 0
                type: integer
              observedGeneration:
                description: The generation of the policy that this status describes.
                format: int64
                type: integer
              selectedPods:
                description: >-
                  Pods that this policy applies to, not counting those that have opted out or are
                  ending.
                minimum: 0
                type: integer
              slotCount:
                description: The most entries that each sidecar holds, whether set or derived from capacity.
                minimum: 0
                type: integer
              updatedPods:
                description: Selected pods whose sidecar reports that this generation is in force.
                minimum: 0
                type: integer
            type: object
        required:
        - spec
        title: RingCachePolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
