namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Makes one view's labels from several of its columns.</summary>
internal interface ILabelSource
{
    /// <summary>The columns that it needs.</summary>
    IEnumerable<DataViewSchema.Column> Columns { get; }

    /// <summary>The reader for one pass, which is asked once for each row.</summary>
    NumberReader Open(DataViewRow row);
}
