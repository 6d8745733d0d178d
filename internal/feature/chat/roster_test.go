package chat

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestEveryBotWorksOutTheSameHierarchy(t *testing.T) {
	hierarchy := func(orders map[string][]string) string {
		tables := netcache.Tables{Bots: map[netcache.Addr]*netcache.Bot{}, Records: map[string]*netcache.Record{}}
		for name, b := range map[string]netcache.Bot{
			"t2":  {Role: netcache.Tester, Rank: 2},
			"t10": {Role: netcache.Tester, Rank: 10}, "z": {Role: netcache.Clerk},
			"y": {Role: netcache.Dispatcher}, "newer": {Role: netcache.Tester, Rank: 1},
		} {
			p := presence{Format: recordFormat, Name: name, Order: orders[name], Turn: netcache.Duration(len(name))}
			if name == "newer" {
				p.Format++
			}
			b.Addr, b.Head = netcache.Addr(name), netcache.Head(name)
			tables.Bots[b.Addr] = &b
			tables.Records[name+"/"+recordName] = &netcache.Record{Value: testenv.Must(json.Marshal(p))}
		}
		r := readRoster(netcache.NewState(netcache.Snapshot{Tables: tables}), nil)
		if r.turn() != time.Duration(len("t10")) {
			t.Errorf("the turn is %v", r.turn())
		}
		var names []string
		for _, m := range r {
			names = append(names, m.Name)
		}
		return strings.Join(names, " ")
	}
	if got := hierarchy(nil); got != "z y t2 t10" {
		t.Errorf("by role: %s", got)
	}
	if got := hierarchy(map[string][]string{"y": {"t10", "nobody", "y"}, "t2": {"t2"}}); got != "t10 y z t2" {
		t.Errorf("by the most senior order: %s", got)
	}
}
