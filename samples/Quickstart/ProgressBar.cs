using Microsoft.ML.Trainers.ProxSqn;
using Spectre.Console;

/// <summary>Shows a fit's progress on a terminal, and nothing when the output is redirected.</summary>
internal sealed class ProgressBar(ProgressTask task) : IProgress<TrainingProgress>
{
    public static T Around<T>(Func<IProgress<TrainingProgress>?, T> fit) =>
        Console.IsOutputRedirected
            ? fit(null)
            : AnsiConsole
                .Progress()
                .Start(context =>
                {
                    var task = context.AddTask("Reading");
                    var result = fit(new ProgressBar(task));
                    (task.Description, task.Value) = ("Trained", task.MaxValue);
                    return result;
                });

    public void Report(TrainingProgress value)
    {
        // The path's length is not known ahead, so its part of the bar only approaches 80%. Solving fills the rest, digit by digit.
        var (text, percent) =
            value.Phase == TrainingPhase.SelectingPenalty
                ? ($"Trying l1 = {value.L1Regularization:G3}", 80.0 * value.Stage / (value.Stage + 8))
                : ($"Stage {value.Stage}", 80 + 20 * Math.Min(1, Math.Log10(value.EstimatedError ?? 1) / -6));
        (task.Description, task.Value) = (text, Math.Max(task.Value, percent));
    }
}
