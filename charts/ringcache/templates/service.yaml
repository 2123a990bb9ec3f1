apiVersion: v1
kind: Service
metadata:
  {{- include "ringcache.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "ringcache.selector" . | nindent 4 }}
  ports:
    - {name: webhook, port: 443, targetPort: webhook}
    - {name: admin, port: 9090, targetPort: admin}
