using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>The rows that join a risk set on the way back to one event time: those censored from then on, and then its events.</summary>
/// <param name="First">The place of the first row.</param>
/// <param name="Events">The place of the first event. A stratum's last step may have none.</param>
/// <param name="End">The place after the last row.</param>
/// <param name="Stratum">The stratum.</param>
/// <param name="Time">The events' time.</param>
internal readonly record struct TimeStep(int First, int Events, int End, int Stratum, double Time);

/// <summary>
/// The rows by stratum and falling time, so that each risk set is a stratum's steps so far. A row's place is its position in that order.
/// All folds share it: a row that one leaves out has a weight of 0.
/// </summary>
internal sealed class Timeline(Rented<int> places, Rented<TimeStep> steps, int strata)
{
    public int Rows => places.Length;

    public int Strata => strata;

    public ReadOnlySpan<TimeStep> Steps => steps.Span;

    /// <summary>By the rows' numbers.</summary>
    public ReadOnlySpan<int> Places => places.Span;

    [MethodImpl(Jit.Inline)]
    public static int PlaceOf(ReadOnlySpan<int> places, double label) => places[(int)Math.Abs(label) - 1];

    [MethodImpl(Jit.Inline)]
    public static bool StartsStratum(ReadOnlySpan<TimeStep> steps, int step) => step == 0 || steps[step - 1].Stratum != steps[step].Stratum;

    /// <summary>Whether any event is known to have come before that of another row of its stratum.</summary>
    public bool OrdersAnyPair()
    {
        for (var s = 0; s < Steps.Length; s++)
        {
            if (Steps[s] is var step && step.Events < step.End && (step.First < step.Events || !StartsStratum(Steps, s)))
                return true;
        }
        return false;
    }

    public int CountEvents()
    {
        var events = 0;
        foreach (var step in Steps)
            events += step.End - step.Events;
        return events;
    }
}
