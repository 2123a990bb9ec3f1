# For `promtool test rules`. In each test, only the pod `bad` is worth waking for.
rule_files: [../../charts/ringcache/files/alerts.yaml]
tests:
  - name: an app that keeps failing to answer fires, and its own 5xx, rare failures and a blip do not
    interval: 1m
    input_series:
      - {series: 'ringcache_requests_total{namespace="shop", pod="bad", outcome="hit"}', values: 0+60x30}
      - {series: 'ringcache_requests_total{namespace="shop", pod="bad", outcome="leader"}', values: 0+60x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="bad", reason="app-timeout"}', values: 0+30x30}
      - {series: 'ringcache_requests_total{namespace="shop", pod="answers"}', values: 0+100x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="answers", reason="app-error"}', values: 0+50x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="answers", reason="overloaded"}', values: 0+50x30}
      - {series: 'ringcache_requests_total{namespace="shop", pod="rare"}', values: 0+100x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="rare", reason="app-failed"}', values: 0+4x30}
      - {series: 'ringcache_requests_total{namespace="shop", pod="blip"}', values: 0+100x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="blip", reason="app-failed"}', values: 0x17 100x12}
      - {series: 'ringcache_requests_total{namespace="shop", pod="idle"}', values: 9x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="idle", reason="app-failed"}', values: 9x30}
    alert_rule_test:
      - {alertname: RingcacheAppNotAnswering, eval_time: 9m}
      - alertname: RingcacheAppNotAnswering
        eval_time: 20m
        exp_alerts:
          - exp_labels: {namespace: shop, pod: bad, severity: critical}
            exp_annotations:
              summary: The app behind a ringcache sidecar is not answering.
              description: >-
                In shop/bad, 25% of requests get no answer from the app. Check that it listens on the pod's IP at the
                policy's `port`, speaks its `appProtocol`, and answers within `appTimeout`. Set `staleIfError` to serve
                stored responses meanwhile.

  - name: lasting refusals fire, and rare ones and the app's failures do not
    interval: 1m
    input_series:
      - {series: 'ringcache_requests_total{namespace="shop", pod="bad"}', values: 0+600x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="bad", reason="overloaded"}', values: 0+12x30}
      - {series: 'ringcache_requests_total{namespace="shop", pod="rare"}', values: 0+600x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="rare", reason="overloaded"}', values: 0+3x30}
      - {series: 'ringcache_app_errors_total{namespace="shop", pod="rare", reason="app-failed"}', values: 0+300x30}
    alert_rule_test:
      - {alertname: RingcacheOverloaded, eval_time: 9m}
      - alertname: RingcacheOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {namespace: shop, pod: bad, severity: critical}
            exp_annotations:
              summary: A ringcache sidecar is turning requests away.
              description: >-
                In shop/bad, 2% of requests are refused. Add replicas, or raise the limit that was reached:
                `maxConnections`, `maxAppRequests` or, for memory, `sidecar.extraMemory`.

  - name: a file that stays bad fires, and one that is corrected does not
    interval: 1m
    input_series:
      - {series: 'ringcache_reload_failing{namespace="shop", pod="bad", file="certificate"}', values: 1x30}
      - {series: 'ringcache_reload_failing{namespace="shop", pod="bad", file="config"}', values: 0x30}
      - {series: 'ringcache_reload_failing{namespace="shop", pod="corrected", file="config"}', values: 1x12 0x17}
    alert_rule_test:
      - {alertname: RingcacheReloadFailing, eval_time: 12m}
      - alertname: RingcacheReloadFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {namespace: shop, pod: bad, file: certificate, severity: warning}
            exp_annotations:
              summary: A ringcache sidecar refuses its config or certificate.
              description: >-
                shop/bad cannot load its certificate. It keeps the last good one, but a new pod has none. The sidecar's
                log and /status name the mistake: correct the policy or the Secret.

  - name: a certificate with two days left fires, and one with four or a renewed one does not
    interval: 1m
    input_series:
      - {series: 'ringcache_certificate_expiry_timestamp_seconds{namespace="shop", pod="bad"}', values: 172800x30}
      - {series: 'ringcache_certificate_expiry_timestamp_seconds{namespace="shop", pod="later"}', values: 345600x30}
      - series: ringcache_certificate_expiry_timestamp_seconds{namespace="shop", pod="renewed"}
        values: 172800x10 7776000x19
    alert_rule_test:
      - {alertname: RingcacheCertificateExpiring, eval_time: 10m}
      - alertname: RingcacheCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: {namespace: shop, pod: bad, severity: critical}
            exp_annotations:
              summary: A ringcache sidecar's certificate is about to expire, or has expired.
              description: >-
                The certificate of shop/bad has less than 3 days left. Renew the Secret that the policy's
                `tls.secretName` names. No restart is needed.

  - name: a pod that stays cut off from its fleet fires, and a restart of the server does not
    interval: 1m
    input_series:
      - {series: 'ringcache_fleet_connected{namespace="shop", pod="bad"}', values: 0x30}
      - {series: 'ringcache_fleet_connected{namespace="shop", pod="blip"}', values: 1x7 0x2 1x19}
    alert_rule_test:
      - {alertname: RingcacheFleetUnreachable, eval_time: 4m}
      - alertname: RingcacheFleetUnreachable
        eval_time: 10m
        exp_alerts:
          - exp_labels: {namespace: shop, pod: bad, severity: warning}
            exp_annotations:
              summary: A ringcache sidecar is cut off from its fleet.
              description: >-
                shop/bad and the other pods do not hear of each other's writes, so they may serve old entries. Its
                /status names the error: check the server, `fleet.url` and the fleet's Secret.

  - name: a sniffer's check that keeps failing fires, and its others and a blip do not
    interval: 1m
    input_series:
      - {series: 'ringcache_sniffer_healthy{namespace="a", pod="bad", check="feed", subject="http://b/c"}', values: 0x30}
      - {series: 'ringcache_sniffer_healthy{namespace="a", pod="bad", check="fleet", subject="raw"}', values: 1x30}
      - {series: 'ringcache_sniffer_healthy{namespace="a", pod="blip", check="fleet", subject="raw"}', values: 1x7 0x2}
    alert_rule_test:
      - {alertname: RingcacheSnifferUnhealthy, eval_time: 4m}
      - alertname: RingcacheSnifferUnhealthy
        eval_time: 10m
        exp_alerts:
          - exp_labels: {namespace: a, pod: bad, check: feed, subject: 'http://b/c', severity: warning}
            exp_annotations:
              summary: A ringcache sniffer is not passing changes on.
              description: >-
                In a/bad, the feed http://b/c is failing. Unless another sniffer works, changed documents stay cached.
                Its log and /healthz name the error.

  - name: a handover does not fire, and replicas that do not lead or are gone do
    interval: 1m
    input_series:
      - {series: 'ringcache_controller_leader{pod="first"}', values: 1x19 stale}
      - {series: 'ringcache_controller_leader{pod="second"}', values: 0x21 1x17 0x19 stale}
    alert_rule_test:
      - {alertname: RingcacheControllerDown, eval_time: 21m}
      - {alertname: RingcacheControllerDown, eval_time: 39m}
      - alertname: RingcacheControllerDown
        eval_time: 58m
        exp_alerts: &down
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No ringcache controller is leading.
              description: >-
                Edits of policies do not reach pods, and new pods may start with no cache. Check that the controller's
                pods are ready and that Prometheus scrapes them. Their log says why they cannot take the Lease.
      - {alertname: RingcacheControllerDown, eval_time: 80m, exp_alerts: *down}
