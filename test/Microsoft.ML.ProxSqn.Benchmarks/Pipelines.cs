using Microsoft.ML.Trainers;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>Whole classification pipelines beside ML.NET's own linear trainers, with no option set and every fifth row held out.</summary>
internal static class Pipelines
{
    public const string ChildCommand = "pipeline";
    public static readonly string[] Standard = ["breast-cancer:logistic", "digits:softmax", "fashion:logistic"];

    public static void Run(IEnumerable<string> problems)
    {
        using var table = new Table("pipelines", "data", "trainer", "time", "peak memory", "accuracy", "log-loss", "weights");
        foreach (var problem in problems)
        {
            foreach (
                var trainer in DataFiles.IsText(problem.Split(':')[0])
                    ? ["ProxSqn", "Full", "SDCA", "L-BFGS"]
                    : (string[])["ProxSqn", "SDCA", "L-BFGS"]
            )
            {
                var cells =
                    FreshProcess.Measure(ChildCommand, problem, trainer)?.Cells ?? $"over {Race.Time(Peers.Limit.TotalSeconds)} | | | |";
                table.Add(DataFiles.Title(problem), trainer, cells);
            }
        }
    }

    /// <summary>Texts are featurized for every trainer. Other features are normalized for the stock ones, which need that.</summary>
    public static void RunChild(string problem, string trainer)
    {
        var (context, isBinary, isText) = (
            new MLContext(seed: 1),
            problem.Split(':')[1] == "logistic",
            DataFiles.IsText(problem.Split(':')[0])
        );
        var (training, heldOut) = isText ? SplitTexts(context, problem.Split(':')[0]) : SplitRows(context, Problem.Parse(problem + ":0"));
        IEstimator<ITransformer> pipeline = new EstimatorChain<ITransformer>();
        if (isText)
        {
            pipeline = context
                .Transforms.Text.FeaturizeText("Features", "Text")
                .Append<ITransformer>(
                    isBinary
                        ? context.Transforms.Conversion.ConvertType("Label", outputKind: DataKind.Boolean)
                        : context.Transforms.Conversion.MapValueToKey("Label")
                );
        }
        if (trainer is "SDCA" or "L-BFGS")
            pipeline = (isText ? pipeline : context.Transforms.NormalizeMeanVariance("Features")).AppendCacheCheckpoint(context);
        var whole = pipeline.Append(
            isBinary
                ? Binary(context.BinaryClassification.Trainers, trainer)
                : Multiclass(context.MulticlassClassification.Trainers, trainer)
        );
        FreshProcess.Report(
            () => whole.Fit(training),
            model => Describe(context, model.Transform(heldOut), ((IPredictionTransformer<object>)model.LastTransformer).Model)
        );
    }

    private static IEstimator<ITransformer> Binary(BinaryClassificationCatalog.BinaryClassificationTrainers trainers, string name) =>
        name switch
        {
            "SDCA" => trainers.SdcaLogisticRegression(),
            "L-BFGS" => trainers.LbfgsLogisticRegression(),
            "Full" => trainers.ProxSqnLogisticRegression(
                new ProxSqnLogisticRegressionBinaryTrainer.Options { PenaltySearch = PenaltySearch.Full }
            ),
            _ => trainers.ProxSqnLogisticRegression(),
        };

    private static IEstimator<ITransformer> Multiclass(
        MulticlassClassificationCatalog.MulticlassClassificationTrainers trainers,
        string name
    ) =>
        name switch
        {
            "SDCA" => trainers.SdcaMaximumEntropy(),
            "L-BFGS" => trainers.LbfgsMaximumEntropy(),
            "Full" => trainers.ProxSqnMaximumEntropy(
                new ProxSqnMaximumEntropyMulticlassTrainer.Options { PenaltySearch = PenaltySearch.Full }
            ),
            _ => trainers.ProxSqnMaximumEntropy(),
        };

    private static (IDataView Training, IDataView HeldOut) SplitTexts(MLContext context, string path)
    {
        var texts = DataFiles.ReadTexts(path);
        return (
            context.Data.LoadFromEnumerable(texts.Where((_, i) => i % 5 > 0)),
            context.Data.LoadFromEnumerable(texts.Where((_, i) => i % 5 == 0))
        );
    }

    private static (IDataView Training, IDataView HeldOut) SplitRows(MLContext context, Problem problem) =>
        (problem.Where(i => i % 5 > 0).View(context), problem.Where(i => i % 5 == 0).View(context));

    private static string Describe(MLContext context, IDataView scored, object model)
    {
        if (model is MaximumEntropyModelParameters classes)
        {
            VBuffer<float>[] weights = [];
            classes.GetWeights(ref weights, out _);
            var metrics = context.MulticlassClassification.Evaluate(scored);
            return Cells(metrics.MicroAccuracy, metrics.LogLoss, weights.SelectMany(own => own.GetValues().ToArray()));
        }

        // ML.NET gives the binary log-loss in bits, and the multiclass one in nats.
        var binary = context.BinaryClassification.Evaluate(scored);
        return Cells(
            binary.Accuracy,
            binary.LogLoss * Math.Log(2),
            ((LinearModelParameters)((Microsoft.ML.Calibrators.CalibratedModelParametersBase)model).SubModel).Weights
        );

        static string Cells(double accuracy, double logLoss, IEnumerable<float> weights) =>
            $"{accuracy:F3} | {logLoss:F3} | {weights.Count(weight => weight != 0):N0}";
    }
}
