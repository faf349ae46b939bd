// The keys that say how to reach the Kubernetes API, for any component that watches it.
import { z } from 'zod';

export const kubernetesKeys = {
  kubeconfig: z
    .string()
    .optional()
    .describe("Default: KUBECONFIG, else the pod's service account, else ~/.kube/config."),
  context: z.string().optional().describe("Default: the kubeconfig's current one."),
};

export type KubernetesConfig = z.output<z.ZodObject<typeof kubernetesKeys>>;
