# A search on Kubernetes, with KubeRay 1.7. See docs/clusters.md.
# Set the image, the bucket, the volume of inputs, and the labels by which your cluster tells spot nodes from the others.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: treesweep
spec:
  # With --force here, each retry would start from nothing.
  entrypoint: treesweep search /inputs/alignment.fasta -o s3://my-bucket/run --ray auto
  # A retry builds a new cluster and repeats the command, which resumes from the bucket.
  backoffLimit: 10
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  # One path of the kernel for every node. Equal bytes also need one kind of CPU.
  runtimeEnvYAML: |
    env_vars:
      TREESWEEP_CPU: avx2
  # There is no entrypointNumCpus, so that the driver stays on the head and off the spot nodes.
  submitterPodTemplate:
    metadata: &stays
      annotations:
        karpenter.sh/do-not-disrupt: "true"
    spec:
      restartPolicy: Never
      nodeSelector:
        karpenter.sh/capacity-type: on-demand
      containers:
        - name: submitter
          image: &image registry.example.org/treesweep:0.1.0
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        metadata: *stays
        spec:
          restartPolicy: Never
          nodeSelector:
            karpenter.sh/capacity-type: on-demand
          containers:
            - name: head
              image: *image
              # Only the driver reads the inputs and writes the bucket.
              envFrom:
                - secretRef:
                    name: treesweep-s3
              volumeMounts:
                - name: inputs
                  mountPath: /inputs
                  readOnly: true
              # The driver holds every kept tree's site values, and Ray takes 30 % for its object store.
              resources:
                requests: {cpu: "4", memory: 16Gi}
                limits: {memory: 16Gi}
          volumes:
            # A ConfigMap holds only 1 MiB, which is too little for a phylogenomic alignment.
            - name: inputs
              persistentVolumeClaim:
                claimName: treesweep-inputs
                readOnly: true
    workerGroupSpecs:
      - groupName: spot
        replicas: 0
        minReplicas: 0
        maxReplicas: 50
        rayStartParams:
          num-cpus: "8"
        template:
          spec:
            restartPolicy: Never
            nodeSelector:
              karpenter.sh/capacity-type: spot
            containers:
              - name: worker
                image: *image
                # Enough for site profiles or a profile mixture on 100,000 patterns.
                resources:
                  requests: {cpu: "8", memory: 24Gi}
                  limits: {cpu: "8", memory: 24Gi}
