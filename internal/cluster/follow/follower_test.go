package follow

import (
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

func TestADispatchersOrderStaysWithinItsAuthority(t *testing.T) {
	own, other := strings.Repeat("a", 40), strings.Repeat("b", 40)
	for name, c := range map[string]struct {
		order sloth.Order
		taken bool
	}{
		"for its class, now":  {sloth.Order{Heads: []string{own}, Epoch: 2, Seq: 5}, true},
		"for every class":     {sloth.Order{Epoch: 2, Seq: 5}, false},
		"for another as well": {sloth.Order{Heads: []string{own, other}, Epoch: 2, Seq: 5}, false},
		"dated ahead":         {sloth.Order{Heads: []string{own}, Epoch: 2, Seq: 6}, false},
		"of a later epoch":    {sloth.Order{Heads: []string{own}, Epoch: 3}, false},
	} {
		c.order.Delay = time.Second
		if got := supersedes(&c.order, nil, netcache.Head(own), netcache.Version{Epoch: 2, Seq: 5}); got != c.taken {
			t.Errorf("%s: taken is %v", name, got)
		}
	}
}
