{{- if (.Values.prometheusRule).enabled }}
{{- $group := first (.Files.Get "files/alerts.yaml" | fromYaml).groups }}
{{- $rules := dict }}
{{- range $group.rules }}
{{- $_ := set $rules .alert . }}
{{- end }}
{{- $names := keys $rules | sortAlpha }}
{{- range .Values.prometheusRule.excludedAlerts }}
{{- if not (has . $names) }}
{{- fail (printf "prometheusRule.excludedAlerts: no alert is named %q; choose from %s" . (join ", " $names)) }}
{{- end }}
{{- $_ := unset $rules . }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "ringcache.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labelsWith" (list . .Values.prometheusRule.labels) | nindent 4 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- range keys $rules | sortAlpha }}
        {{- list (get $rules .) | toYaml | nindent 8 }}
        {{- else }} []
        {{- end }}
{{- end }}
