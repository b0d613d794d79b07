using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Claim counts and amounts of simulated insurance policies, each insured for a different time.</summary>
internal static class Counts
{
    public static void Run(MLContext mlContext)
    {
        var random = new Random(1);
        var data = mlContext.Data.LoadFromEnumerable(Enumerable.Range(0, 50_000).Select(_ => Simulate(random)).ToList());
        var features = mlContext
            .Transforms.Categorical.OneHotEncoding("Area")
            .Append(mlContext.Transforms.Concatenate("Features", "Area", "Age", "ShoeSize"));

        // With the logarithm of the years as offset, the score is claims a year.
        var frequency = features.Append(
            mlContext.Regression.Trainers.ProxSqnPoissonRegression(
                new ProxSqnPoissonRegressionTrainer.Options { LabelColumnName = "Claims", OffsetColumnName = "LogYears" }
            )
        );
        Console.WriteLine("The true effects are -0.02 a year of age and +0.5 in the city.");
        Console.WriteLine(frequency.Fit(data).GetTrainingReport());

        var cost = features.Append(
            mlContext.Regression.Trainers.ProxSqnTweedieRegression(
                new ProxSqnTweedieRegressionTrainer.Options
                {
                    LabelColumnName = "Amount",
                    OffsetColumnName = "LogYears",
                    Power = 1.5,
                }
            )
        );
        Console.WriteLine(cost.Fit(data).GetTrainingReport());
    }

    private static Policy Simulate(Random random)
    {
        var (area, age, years) = (random.GetItems(["City", "Town", "Country"], 1)[0], random.Next(18, 80), 0.1 + 3 * random.NextDouble());
        var rate = Math.Exp(-0.5 - 0.02 * age + (area == "City" ? 0.5 : 0));
        var (claims, amount) = (0, 0.0);
        for (var time = Exponential() / rate; time < years; time += Exponential() / rate)
            (claims, amount) = (claims + 1, amount + 900 * Exponential());
        return new Policy(area, age, random.Next(35, 48), Math.Log(years), claims, amount);

        double Exponential() => -Math.Log(1 - random.NextDouble());
    }

    private sealed record Policy(string Area, float Age, float ShoeSize, double LogYears, int Claims, double Amount);
}
