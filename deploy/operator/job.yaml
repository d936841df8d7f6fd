# kubectl apply -f deploy/operator
# The operator sets DASK_SCHEDULER_ADDRESS, and removes the cluster when the job has ended.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dhmm
spec:
  job:
    spec:
      restartPolicy: OnFailure # The same command goes on from the last checkpoint.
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
        - name: train
          image: &image registry.example.com/dhmm:1
          command: [dhmm, train]
          args: ["$(CORPUS)", "$(MODEL)", --lexicon, "$(LEXICON)", --recipe, "$(RECIPE)"]
          env:
            - { name: CORPUS, value: "s3://speech/train" }
            - { name: LEXICON, value: "s3://speech/lexicon.txt" }
            - { name: MODEL, value: "s3://speech/model" }
            - { name: RECIPE, value: auto }
          envFrom:
            - secretRef: { name: dhmm-storage, optional: true }
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { memory: 16Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
  cluster:
    spec:
      worker:
        replicas: 4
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
              image: *image
              command: [dask, worker]
              args:
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --no-nanny
                - --memory-limit=0 # Dask would pause a worker for memory that it cannot spill.
                - --no-dashboard
                - --dashboard-address=:8788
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
      scheduler:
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
              image: *image
              command: [dask, scheduler]
              args: [--host, 0.0.0.0, --port, "8786", --dashboard-address, ":8787"]
              env:
                # The tasks of a worker that is silent for this long go to the others.
                - { name: DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL, value: 90s }
                # Dask would keep its last 1,000 messages, and with them the shards of a corpus.
                - { name: DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH, value: "4" }
                # The operator scales through the HTTP API, which Dask leaves off by default.
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: >-
                    ["distributed.http.health", "distributed.http.statics",
                    "distributed.http.scheduler.info", "distributed.http.scheduler.api"]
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
        service:
          type: ClusterIP
          selector: { dask.org/cluster-name: dhmm, dask.org/component: scheduler }
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
