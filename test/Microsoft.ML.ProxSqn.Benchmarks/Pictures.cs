using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>Draws the pictures of the docs into docs/images, under the current folder.</summary>
internal static class Pictures
{
    public static void Run()
    {
        var folder = Directory.CreateDirectory(Path.Combine("docs", "images")).FullName;
        var context = new MLContext(seed: 1);
        var path = context.Regression.Trainers.ProxSqn().FitPath(SampleData.Load(context, "diabetes"));
        path.PlotCoefficients().SaveSvg(Path.Combine(folder, "coefficients.svg"));
        path.PlotValidation().SaveSvg(Path.Combine(folder, "validation.svg"));
        var diabetes = SampleData.Load(context, "diabetes");
        path.SelectedModel.Explain(diabetes).First().PlotContributions().SaveSvg(Path.Combine(folder, "contributions.svg"), height: 340);
        context
            .Regression.Trainers.ProxSqn(l1Regularization: 0)
            .Infer(diabetes)
            .PlotIntervals()
            .SaveSvg(Path.Combine(folder, "intervals.svg"), height: 380);
        var veterans = SampleData.LoadVeterans(context);
        var cox = new ProxSqnCoxRegressionTrainer.Options
        {
            LabelColumnName = "Days",
            EventColumnName = "Died",
            StrataColumnName = "CellType",
        };
        var curves = context.Regression.Trainers.ProxSqnCoxRegression(cox).Fit(veterans).PredictSurvival(veterans);
        curves.DistinctBy(curve => curve.Stratum).PlotSurvival().SaveSvg(Path.Combine(folder, "survival.svg"));

        using var table = new Table("curvatures", "curvature", "stages", "passes", "time");
        var problem = Problem.Parse("fashion:logistic:0.0003");
        var reports = Array.ConvertAll(
            [CurvatureKind.SampledHessian, CurvatureKind.RankOne, CurvatureKind.None],
            kind =>
            {
                var (seconds, report) = Peers.Time(2, () => problem.Fit(options => (options.Curvature, options.Tolerance) = (kind, 1e-8)));
                table.Add($"{kind}", $"{report.Stages}", $"{report.History[^1].Passes:F0}", Race.Time(seconds));
                return report;
            }
        );
        reports[0].PlotConvergence(reports[1..]).SaveSvg(Path.Combine(folder, "convergence.svg"));
    }
}
