{{- /* A template, because Helm never upgrades what is in a chart's crds/ directory. */}}
{{- if .Values.crds.install }}
{{- $crd := .Files.Get "files/ringcachepolicies.yaml" | required "the chart lacks files/ringcachepolicies.yaml" | fromYaml }}
{{- $annotations := dict "helm.sh/resource-policy" "keep" }}
{{- $labels := include "ringcache.labels" . | fromYaml }}
{{- merge $crd (dict "metadata" (dict "annotations" $annotations "labels" $labels)) | toYaml }}
{{- end }}
