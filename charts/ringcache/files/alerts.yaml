# Prometheus alerting rules. They expect each target to have the labels `namespace` and `pod`.
groups:
  - name: ringcache
    rules:
      # The app's own 5xx answers are left to the app's alerts.
      - alert: RingcacheAppNotAnswering
        expr: |
          sum by (namespace, pod) (rate(ringcache_app_errors_total{reason!~"app-error|overloaded"}[5m]))
            / sum by (namespace, pod) (rate(ringcache_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The app behind a ringcache sidecar is not answering.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.pod }}, {{ $value | humanizePercentage }} of requests get no answer
            from the app. Check that it listens on the pod's IP at the policy's `port`, speaks its `appProtocol`, and
            answers within `appTimeout`. Set `staleIfError` to serve stored responses meanwhile.

      - alert: RingcacheOverloaded
        expr: |
          sum by (namespace, pod) (rate(ringcache_app_errors_total{reason="overloaded"}[5m]))
            / sum by (namespace, pod) (rate(ringcache_requests_total[5m])) > 0.01
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A ringcache sidecar is turning requests away.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.pod }}, {{ $value | humanizePercentage }} of requests are refused.
            Add replicas, or raise the limit that was reached: `maxConnections`, `maxAppRequests` or, for memory,
            `sidecar.extraMemory`.

      - alert: RingcacheReloadFailing
        expr: max by (namespace, pod, file) (ringcache_reload_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A ringcache sidecar refuses its config or certificate.
          description: >-
            {{ $labels.namespace }}/{{ $labels.pod }} cannot load its {{ $labels.file }}. It keeps the last good one,
            but a new pod has none. The sidecar's log and /status name the mistake: correct the policy or the Secret.

      - alert: RingcacheCertificateExpiring
        expr: min by (namespace, pod) (ringcache_certificate_expiry_timestamp_seconds) - time() < 3 * 86400
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A ringcache sidecar's certificate is about to expire, or has expired.
          description: >-
            The certificate of {{ $labels.namespace }}/{{ $labels.pod }} has less than 3 days left. Renew the Secret
            that the policy's `tls.secretName` names. No restart is needed.

      - alert: RingcacheFleetUnreachable
        expr: max by (namespace, pod) (ringcache_fleet_connected) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A ringcache sidecar is cut off from its fleet.
          description: >-
            {{ $labels.namespace }}/{{ $labels.pod }} and the other pods do not hear of each other's writes, so they may
            serve old entries. Its /status names the error: check the server, `fleet.url` and the fleet's Secret.

      - alert: RingcacheSnifferUnhealthy
        expr: min by (namespace, pod, check, subject) (ringcache_sniffer_healthy) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A ringcache sniffer is not passing changes on.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.pod }}, the {{ $labels.check }} {{ $labels.subject }} is failing.
            Unless another sniffer works, changed documents stay cached. Its log and /healthz name the error.

      - alert: RingcacheControllerDown
        expr: absent(ringcache_controller_leader == 1)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No ringcache controller is leading.
          description: >-
            Edits of policies do not reach pods, and new pods may start with no cache. Check that the controller's pods
            are ready and that Prometheus scrapes them. Their log says why they cannot take the Lease.
