namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How Cox's partial likelihood treats events at the same time.</summary>
public enum TieMethod
{
    /// <summary>Tied events leave the risk set by equal parts. It is close to the exact likelihood, and the default of R's <c>coxph</c>.</summary>
    Efron,

    /// <summary>Tied events all face the whole risk set, as in glmnet. With many ties it shrinks the weights towards zero.</summary>
    Breslow,
}
