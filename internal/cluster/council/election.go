package council

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// stagger is the head start that each deputy gives the one before it, to spare a split vote.
const stagger = 150 * time.Millisecond

// watchLeader calls an election as soon as the leader is known to be dead. Raft's own
// timeouts can then be long enough for a host that is busy with a build.
func (v *voter) watchLeader(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-v.stream.hungUp:
		}
		leader, _ := v.raft.LeaderWithID()
		if leader == "" || leader == addressOf(v.opts.Self) || !v.opts.Client.Died(ctx, targetOf(leader).Addr) {
			continue
		}
		heirs := slices.DeleteFunc(slices.Clone(v.servers()), func(s raft.Server) bool { return s.Address == leader })
		turn := slices.IndexFunc(heirs, func(s raft.Server) bool { return s.Address == addressOf(v.opts.Self) })
		if turn < 0 || !retry.Sleep(ctx, time.Duration(turn)*stagger) {
			continue
		}
		if now, _ := v.raft.LeaderWithID(); now == "" || now == leader {
			v.stand()
		}
	}
}

// stand starts an election now, by the message with which a leader hands over. If it is
// lost, the ordinary timeout does the same later.
func (v *voter) stand() {
	self := addressOf(v.opts.Self)
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(v.opts.Self.Key), Addr: []byte(self)}
	request := &raft.TimeoutNowRequest{RPCHeader: header}
	_ = v.transport.TimeoutNow(raft.ServerID(v.opts.Self.Key), self, request, &raft.TimeoutNowResponse{})
}
