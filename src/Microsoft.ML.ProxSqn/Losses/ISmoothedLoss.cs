namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>A loss that the solver sees with its corner rounded off, over a width that it narrows as it goes.</summary>
internal interface ISmoothedLoss
{
    /// <summary>γ, in units of the margin.</summary>
    double Width { get; }

    /// <summary>The size of the residuals that give about this mean loss.</summary>
    double TypicalResidual(double meanLoss);

    Loss WithWidth(double width);

    /// <summary>Turns an evaluated chunk's values into the real loss's, and gives each row's Fenchel gap for its smoothed slope.</summary>
    void Unsmooth(in LossChunk chunk, Span<double> gaps);
}
