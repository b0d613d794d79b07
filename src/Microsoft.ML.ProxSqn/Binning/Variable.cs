namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>One or more slots of the features, as a code of one byte.</summary>
internal abstract class Variable
{
    public const int MostCodes = 256;

    /// <summary>The sides that a linear model would have a weight for.</summary>
    public abstract Side[] Plain { get; }

    /// <summary>The sides for steps, from at most so many cuts.</summary>
    public abstract Side[] Steps(int cuts);

    /// <summary>The sides for corners: about twice as many as <paramref name="cuts"/> at most.</summary>
    public abstract Side[] CornerSides(int cuts);

    /// <summary>The slot that a side is about.</summary>
    public abstract int SlotOf(Side side);
}
