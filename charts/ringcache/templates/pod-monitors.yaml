{{- if (.Values.podMonitor).enabled }}
{{- $selectors := dict "sidecars" `ringcache.io/injected: "true"` "controller" (include "ringcache.selector" .) }}
{{- if (.Values.sniffer).enabled }}
{{- $_ := set $selectors "sniffer" (include "ringcache.partSelector" (list . "sniffer")) }}
{{- end }}
{{- range $part, $selector := $selectors }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "ringcache.fullname" $ }}-{{ $part }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labelsWith" (list $ $.Values.podMonitor.labels) | nindent 4 }}
spec:
  {{- if eq $part "sidecars" }}
  namespaceSelector: {any: true}
  {{- end }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  podMetricsEndpoints:
    {{- /* The sidecar is an init container. Prometheus discovers the ports of those too, and no Service lists this one. */}}
    - port: {{ eq $part "sidecars" | ternary "ringcache-admin" "admin" }}
      {{- with $.Values.podMonitor.interval }}
      interval: {{ . }}
      {{- end }}
{{- end }}
{{- end }}
