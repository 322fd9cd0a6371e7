# docs/tasks/run-in-production.md says how to make the image and the secret.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: notmf-api
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: notmf, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: notmf, app.kubernetes.io/component: api}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: api
          image: notmf
          args: [serve, --no-fit-worker]
          envFrom:
            - secretRef: {name: notmf}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: notmf-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: notmf, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: notmf, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        # A worker listens on no port, so there is nothing to probe.
        - name: worker
          image: notmf
          args: [worker]
          envFrom:
            - secretRef: {name: notmf}
          resources:
            requests: {cpu: "1", memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: notmf
spec:
  selector: {app.kubernetes.io/name: notmf, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 80, targetPort: http}
