// The signatures of Microsoft.ML.AutoML that docs/automl.md uses, for checking that example's types. Nothing here is ever run.
using Microsoft.ML.SearchSpace;

namespace Microsoft.ML.AutoML;

internal enum RegressionMetric
{
    RSquared,
}

internal interface IAutoCatalog
{
    ISweepableEstimator CreateSweepableEstimator<T>(Func<MLContext, T, IEstimator<ITransformer>> factory, SearchSpace<T>? space = null)
        where T : class, new();

    IExperiment CreateExperiment();
}

internal interface IExperiment
{
    IExperiment SetPipeline(ISweepablePipeline pipeline);

    IExperiment SetRegressionMetric(RegressionMetric metric);

    IExperiment SetDataset(IDataView dataset, int fold = 10);

    IExperiment SetTrainingTimeInSeconds(uint seconds);

    object Run();
}

internal interface ISweepableEstimator;

internal interface ISweepablePipeline;

internal static class Extensions
{
    public static IAutoCatalog Auto(this MLContext context) => (IAutoCatalog)(object)context;

    public static ISweepablePipeline Append(this IEstimator<ITransformer> first, ISweepableEstimator second) =>
        (ISweepablePipeline)(object)(first, second);
}
