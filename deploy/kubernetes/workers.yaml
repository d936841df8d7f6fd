apiVersion: apps/v1
kind: Deployment
metadata:
  name: dhmm-worker
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: worker }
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
        - name: worker
          image: dhmm
          command: [dask, worker]
          args:
            - --nthreads=1
            - --no-nanny
            - --memory-limit=0 # Dask would pause a worker for memory that it cannot spill.
            - --no-dashboard
            - --dashboard-address=:8788
          env:
            - { name: DASK_SCHEDULER_ADDRESS, value: "tcp://dhmm-scheduler:8786" }
          envFrom:
            - secretRef: { name: dhmm-storage, optional: true }
          ports:
            - { name: http-health, containerPort: 8788 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 3Gi }
          startupProbe:
            httpGet: { path: /health, port: http-health }
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: { path: /health, port: http-health }
            timeoutSeconds: 10
            failureThreshold: 6
          livenessProbe:
            httpGet: { path: /health, port: http-health }
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
