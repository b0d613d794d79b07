namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>A way to move the point of a <see cref="Subproblem"/> downhill.</summary>
internal interface IInnerSolver : IDisposable
{
    /// <summary>After this many products it is worth asking whether the model still makes sense.</summary>
    const int Patience = 20;

    /// <summary>Steps until the residual is at most the target, or for about so many products. Gives the residual and the products.</summary>
    (double Residual, int Products) Run(double target, int mostProducts);
}
