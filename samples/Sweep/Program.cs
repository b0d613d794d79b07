// A random search over the options that carry AutoML's attributes. It needs no AutoML package: docs/automl.md shows the same with it.
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

var mlContext = new MLContext(seed: 1);
var data = mlContext.Data.Cache(SampleData.Load(mlContext, "breast-cancer", DataKind.Boolean));
var space = new AttributeSpace<ProxSqnLogisticRegressionBinaryTrainer.Options>();
var random = new Random(1);

var trials = Enumerable
    .Range(0, 20)
    .Select(_ =>
    {
        var options = space.At([.. space.Names.Select(_ => random.NextDouble())]);
        var folds = mlContext.BinaryClassification.CrossValidate(
            data,
            mlContext.BinaryClassification.Trainers.ProxSqnLogisticRegression(options),
            seed: 1
        );
        return (
            Options: options,
            Auc: folds.Average(fold => fold.Metrics.AreaUnderRocCurve),
            Features: folds.Average(fold => fold.Model.GetTrainingReport().Coefficients.Count)
        );
    });

Console.WriteLine("relative l1  l1 ratio  standardize  features     AUC");
foreach (var (options, auc, features) in trials.OrderByDescending(trial => trial.Auc))
{
    Console.WriteLine(
        $"{options.RelativeL1Regularization,11:F5}  {options.L1Ratio,8:F2}  {options.Standardize,11}  {features,8:F1}  {auc:F4}"
    );
}
