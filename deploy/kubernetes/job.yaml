# Each new pod runs the same command, which goes on from the last checkpoint.
apiVersion: batch/v1
kind: Job
metadata:
  name: dhmm-train
spec:
  backoffLimit: 20
  podReplacementPolicy: Failed # The old pod lets go of the model's folder first.
  podFailurePolicy:
    rules:
      - action: Ignore # An eviction does not count as a failure.
        onPodConditions: [{ type: DisruptionTarget, status: "True" }]
      - action: FailJob # Bad input stays bad.
        onExitCodes: { operator: In, values: [2] }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dhmm, app.kubernetes.io/component: job }
    spec:
      restartPolicy: Never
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
          image: dhmm
          command: [dhmm, train]
          args: ["$(CORPUS)", "$(MODEL)", --lexicon, "$(LEXICON)", --recipe, "$(RECIPE)"]
          env:
            - { name: DASK_SCHEDULER_ADDRESS, value: "tcp://dhmm-scheduler:8786" }
          envFrom:
            - configMapRef: { name: dhmm-job }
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
