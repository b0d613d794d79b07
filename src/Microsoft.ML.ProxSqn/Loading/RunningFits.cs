using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>The fits that run at the same time, and the memory that each holds, so that they can share one budget.</summary>
internal sealed class RunningFits
{
    private readonly List<Member> _members = [];

    public static RunningFits InProcess { get; } = new();

    /// <summary>Counts a fit in, until the result is disposed.</summary>
    public Member Join(Arena arena)
    {
        var member = new Member(this, arena);
        lock (_members)
            _members.Add(member);
        return member;
    }

    internal sealed class Member(RunningFits fits, Arena arena) : IDisposable
    {
        /// <summary>What is set aside for the fit's features, most of which is not in its arena.</summary>
        public long FeatureBytes { get; set; }

        private long Bytes => FeatureBytes + arena.RentedBytes;

        /// <summary>How many other fits there are, and what they hold now.</summary>
        public (int Count, long Bytes) Others()
        {
            lock (fits._members)
            {
                var bytes = 0L;
                foreach (var member in fits._members)
                    bytes += member == this ? 0 : member.Bytes;
                return (fits._members.Count - 1, bytes);
            }
        }

        public void Dispose()
        {
            lock (fits._members)
                fits._members.Remove(this);
        }
    }
}
