namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>The labels that a loss is defined for.</summary>
internal enum LabelDomain
{
    Real,
    NonNegative,
    Positive,

    /// <summary>A row's number from 1, by which its time is looked up. It is negative if the row is censored.</summary>
    Survival,

    /// <summary>0 or 1.</summary>
    Binary,

    /// <summary>From 0 to 1.</summary>
    Share,

    /// <summary>A class number from 0.</summary>
    Classes,

    /// <summary>A real number for each of several outputs.</summary>
    Numbers,

    /// <summary>Any set of tags.</summary>
    Tags,
}
