namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>A penalty that takes the place of the lasso's terms on some blocks of coordinates.</summary>
internal interface IBlockPenalty
{
    /// <summary>Whether a block stays at zero as long as a lasso of the same strength would hold all its members there.</summary>
    bool HoldsAsLassoDoes { get; }

    /// <summary>Whether its blocks know their conjugates, so that there is a duality gap.</summary>
    bool HasConjugate { get; }

    /// <summary>Whether it may move a constant column's weight from zero, which the loss then has no say in.</summary>
    bool MovesConstants => false;

    /// <summary>The share of the lasso's term that a block's members keep.</summary>
    double LassoShare { get; }

    /// <summary>If every block is one column's outputs under the 2-norm, that norm's factor.</summary>
    double? ColumnNorm => null;

    /// <summary>The same penalty on another number of outputs, or null if it ties outputs together.</summary>
    IBlockPenalty? For(CoordinateLayout layout) => null;

    /// <summary>The first coordinate of the block that a weight is in, or −1 if it is in none.</summary>
    int LeadOf(int column, int output);

    /// <summary>A block's coordinates, in rising order.</summary>
    int[] Members(int lead);

    BlockTerm Term(Block block);
}
