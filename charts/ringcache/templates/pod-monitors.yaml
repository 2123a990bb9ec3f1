{{- if (.Values.podMonitor).enabled }}
{{- $name := include "ringcache.fullname" . }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}-sidecars
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labelsWith" (list . .Values.podMonitor.labels) | nindent 4 }}
spec:
  namespaceSelector: {any: true}
  selector:
    matchLabels:
      ringcache.io/injected: "true"
  podMetricsEndpoints:
    # The sidecar is an init container. Prometheus discovers the ports of those too, and no Service lists this one.
    - port: ringcache-admin
      {{- with .Values.podMonitor.interval }}
      interval: {{ . }}
      {{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}-controller
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labelsWith" (list . .Values.podMonitor.labels) | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "ringcache.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: admin
      {{- with .Values.podMonitor.interval }}
      interval: {{ . }}
      {{- end }}
{{- if (.Values.sniffer).enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}-sniffer
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labelsWith" (list . .Values.podMonitor.labels) | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "ringcache.partSelector" (list . "sniffer") | nindent 6 }}
  podMetricsEndpoints:
    - port: admin
      {{- with .Values.podMonitor.interval }}
      interval: {{ . }}
      {{- end }}
{{- end }}
{{- end }}
