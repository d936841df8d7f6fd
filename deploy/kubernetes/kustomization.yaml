# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [scheduler.yaml, workers.yaml, job.yaml, network-policy.yaml]

images:
  - name: dhmm
    newName: registry.example.com/dhmm
    newTag: "1"

replicas:
  - name: dhmm-worker
    count: 16

configMapGenerator:
  - name: dhmm-job
    literals:
      - CORPUS=s3://speech/train
      - LEXICON=s3://speech/lexicon.txt
      - MODEL=s3://speech/model
      - RECIPE=auto
