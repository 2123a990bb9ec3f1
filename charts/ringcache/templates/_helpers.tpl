{{- define "ringcache.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-ringcache" .Release.Name) (contains "ringcache" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "ringcache.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "ringcache.selector" -}}
app.kubernetes.io/name: ringcache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "ringcache.labels" -}}
{{ include "ringcache.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of an object in the release's namespace. */}}
{{- define "ringcache.metadata" -}}
name: {{ include "ringcache.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "ringcache.labels" . | nindent 2 }}
{{- end }}

{{/* The chart's labels and a user's, given as (list $ LABELS). */}}
{{- define "ringcache.labelsWith" -}}
{{ merge (include "ringcache.labels" (first .) | fromYaml) (last . | default dict) | toYaml }}
{{- end }}
