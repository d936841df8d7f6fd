apiVersion: apps/v1
kind: Deployment
metadata:
  name: dhmm-scheduler
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: scheduler }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: scheduler }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - { name: scratch, emptyDir: {} }
      containers:
        - name: scheduler
          image: dhmm
          command: [dask, scheduler]
          args: [--host, 0.0.0.0, --port, "8786", --dashboard-address, ":8787"]
          env:
            # The tasks of a worker that is silent for this long go to the others.
            - { name: DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL, value: 90s }
            # Dask would keep its last 1,000 messages, and with them the shards of a corpus.
            - { name: DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH, value: "4" }
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 4Gi }
          startupProbe:
            httpGet: { path: /health, port: http-dashboard }
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
            timeoutSeconds: 10
            failureThreshold: 6
          livenessProbe:
            httpGet: { path: /health, port: http-dashboard }
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
---
apiVersion: v1
kind: Service
metadata:
  name: dhmm-scheduler
spec:
  selector: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: scheduler }
  ports:
    - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
    - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
