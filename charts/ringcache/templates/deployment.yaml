apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "ringcache.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "ringcache.selector" . | nindent 6 }}
  template:
    metadata:
      {{- $labels := include "ringcache.labels" . | fromYaml }}
      labels:
        {{- merge (dict "ringcache.io/inject" "false") $labels (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "ringcache.fullname" . | quote }}
      # A Service named ringcache would add RINGCACHE_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: {{ include "ringcache.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [/ringcache-controller]
          args:
            - run
            - --name={{ include "ringcache.fullname" . }}
            - --namespace={{ .Release.Namespace }}
            - --identity=$(POD_NAME)
            - --webhook-listen=[::]:9443
            - --admin-listen=[::]:9090
            - --sidecar-image={{ include "ringcache.image" . }}
            - --sidecar-pull-policy={{ .Values.image.pullPolicy }}
            {{- range .Values.imagePullSecrets }}
            - --sidecar-pull-secret={{ .name }}
            {{- end }}
            {{- if .Values.certManager.enabled }}
            - --external-certificate
            {{- end }}
            {{- if (.Values.tracing).endpoint }}
            - --sidecar-tracing-endpoint={{ .Values.tracing.endpoint }}
            - --sidecar-tracing-protocol={{ .Values.tracing.protocol }}
            - --sidecar-tracing-sample-ratio={{ .Values.tracing.sampleRatio }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            {{- if (.Values.tracing).endpoint }}
            - name: OTEL_EXPORTER_OTLP_ENDPOINT
              value: {{ .Values.tracing.endpoint | quote }}
            - name: OTEL_EXPORTER_OTLP_PROTOCOL
              value: {{ eq .Values.tracing.protocol "GRPC" | ternary "grpc" "http/protobuf" }}
            - name: OTEL_TRACES_SAMPLER
              value: parentbased_traceidratio
            - name: OTEL_TRACES_SAMPLER_ARG
              value: {{ .Values.tracing.sampleRatio | quote }}
            {{- end }}
          ports:
            - {name: webhook, containerPort: 9443}
            - {name: admin, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with .Values.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- include "ringcache.containerSecurity" . | nindent 10 }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "ringcache.selector" $ | nindent 14 }}
        {{- end }}
      {{- include "ringcache.placement" (list . .Values) | nindent 6 }}
