# A slow app behind the cache. `/test?chunks=5` takes a second, and names the fetch that it came from.
apiVersion: ringcache.io/v1alpha1
kind: RingCachePolicy
metadata:
  name: shop
spec:
  selector:
    matchLabels: {app: shop}
  port: http
  capacity: 128Mi
  slotCount: 50000
---
apiVersion: v1
kind: Service
metadata:
  name: shop
spec:
  selector: {app: shop}
  ports:
    # By name: injection moves the name to the sidecar.
    - {name: http, port: 80, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 2
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels: {app: shop}
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: app
          # The demo app is in ringcache's own image.
          image: ringcache:test
          args: [demo-app, --listen, "[::]:8080"]
          ports:
            - {name: http, containerPort: 8080}
          readinessProbe:
            httpGet: {path: "/test?size=1", port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
