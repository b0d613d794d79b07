using System.Diagnostics;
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

        DrawShapes(context, folder);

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

    /// <summary>The prices of ggplot2's diamonds, by their gamma deviance.</summary>
    private static void DrawShapes(MLContext context, string folder)
    {
        var file = Path.GetTempFileName();
        const string Export = "write.table(ggplot2::diamonds[c(7, 1:6)], commandArgs(TRUE), sep = ',', quote = FALSE, row.names = FALSE)";
        using (var export = Process.Start("Rscript", ["-e", Export, file]))
            export.WaitForExit();
        string[] columns = ["Label", "carat", "cut", "color", "clarity", "depth", "table"];
        var data = context.Data.LoadFromTextFile(
            file,
            [.. columns.Select((name, i) => new TextLoader.Column(name, i is >= 2 and <= 4 ? DataKind.String : DataKind.Single, i))],
            ',',
            hasHeader: true
        );
        var shapes = context
            .Transforms.Categorical.OneHotEncoding([.. columns[2..5].Select(name => new InputOutputColumnPair(name))])
            .Append(context.Transforms.Concatenate("Features", columns[1..]))
            .Append(
                context.Regression.Trainers.ProxSqnTweedieRegression(new ProxSqnTweedieRegressionTrainer.Options { Power = 2 }).WithShapes()
            )
            .Fit(data);
        File.Delete(file);
        Console.WriteLine(shapes.GetTrainingReport());
        foreach (var (name, image) in new[] { ("carat", "shape"), ("clarity", "shape-levels"), ("carat × clarity", "shape-pair") })
            shapes.GetShapes().Single(shape => shape.Name == name).PlotShape().SaveSvg(Path.Combine(folder, image + ".svg"));
    }
}
