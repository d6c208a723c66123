package topology

import (
	"encoding/json"
	"reflect"
	"testing"
)

// reply turns JSON into the values that go-redis gives for the same RESP.
func reply(text string) any {
	var convert func(any) any
	convert = func(value any) any {
		switch value := value.(type) {
		case float64:
			return int64(value)
		case []any:
			for i := range value {
				value[i] = convert(value[i])
			}
		}
		return value
	}
	var value any
	_ = json.Unmarshal([]byte(text), &value)
	return convert(value)
}

// In each form, the master is in CLUSTER SLOTS and its replica only in NODES.
var endpointForms = []struct{ name, slots, nodes, master, replica, zone string }{
	{"6.2", `"10.0.0.1",1,"m"`, "10.0.0.2:2@3", "10.0.0.1:1", "10.0.0.2:2", ""},
	{"IP", `"10.0.0.1",1,"m",["hostname","a"]`, "10.0.0.2:2@3,b", "10.0.0.1:1", "10.0.0.2:2", ""},
	{"IPv6", `"fd00::1",1,"m",[]`, "fd00::2:2@3", "[fd00::1]:1", "[fd00::2]:2", ""},
	{"hostname", `"a",1,"m",["ip","10.0.0.1"]`, "10.0.0.2:2@3,b,tls-port=0", "a:1", "b:2", ""},
	{"hostname unset", `"?",1,"m",["ip","10.0.0.1"]`, "10.0.0.2:2@3,,shard-id=f", "10.0.0.1:1", "10.0.0.2:2", ""},
	{"hostname and IP unset", `"?",1,"m",["ip",""]`, ":2@3", "", "", ""},
	{"null", `null,1,"m",["ip","10.0.0.1"]`, "10.0.0.2:2@3,b", "asked:1", "asked:2", ""},
	{"empty", `"",1,"m",[]`, ":2@3", "asked:1", "asked:2", ""},
	{"port 0", `"",0,"m",[]`, ":0@0", "", "", ""},
	{"zone", `"10.0.0.1",1,"m",["availability-zone","z"]`, "10.0.0.2:2@3", "10.0.0.1:1", "10.0.0.2:2", "z"},
}

func formReplies(slots, nodes string) (string, string) {
	return `[[0,16383,[` + slots + `]]]`,
		"m x:1@2 myself,master - 0 0 1 connected 0-16383\nr " + nodes + " slave,fail m 0 0 1 disconnected\n"
}

func TestEndpointForms(t *testing.T) {
	for _, form := range endpointForms {
		slots, nodes := formReplies(form.slots, form.nodes)
		v, err := parseView("asked:9", reply(slots), nodes, "")
		if err != nil {
			t.Fatalf("%s: %v", form.name, err)
		}
		want := []Shard{{Node{ID: "m", Addr: form.master, Zone: form.zone}, []Node{{ID: "r", Addr: form.replica, Failed: true}}}}
		if !reflect.DeepEqual(v.layout.Shards, want) {
			t.Errorf("%s: %+v, want %+v", form.name, v.layout.Shards, want)
		}
	}
}

func TestShardsAreOrderedByLowestSlot(t *testing.T) {
	v, err := parseView("a:1", reply(`[[9,9,["a",1,"a"]],[5,6,["b",1,"b"]],[1,2,["a",1,"a"]]]`),
		"s s:1@2 master - 0 0 0 connected\nh h:1@2 handshake - 0 0 0 connected\nq q:1@2 slave s 0 0 0 connected\n", "")
	if err != nil {
		t.Fatal(err)
	}
	for slot, want := range map[int]int{-1: -1, 0: -1, 1: 0, 5: 1, 7: -1, 9: 0, Slots: -1} {
		if got := v.layout.ShardOf(slot); got != want {
			t.Errorf("ShardOf(%d) = %d, want %d", slot, got, want)
		}
	}
	if want := []Node{{ID: "s", Addr: "s:1"}}; !reflect.DeepEqual(v.layout.Spare, want) {
		t.Errorf("spare = %+v, want %+v", v.layout.Spare, want)
	}
}

func TestMalformedSlotsAreRefused(t *testing.T) {
	for _, slots := range []string{
		`"OK"`, `[]`, `[[0,1]]`, `[[0,16384,["a",1,"a"]]]`, `[[2,1,["a",1,"a"]]]`, `[[0,1,["a",1]]]`,
		`[[0,1,["a","1","a"]]]`, `[[0,5,["a",1,"a"]],[5,6,["b",1,"b"]]]`,
	} {
		if _, err := parseView("a:1", reply(slots), "", ""); err == nil {
			t.Errorf("%s was accepted", slots)
		}
	}
}

func FuzzParseView(f *testing.F) {
	for _, form := range endpointForms {
		slots, nodes := formReplies(form.slots, form.nodes)
		f.Add(slots, nodes)
	}
	f.Fuzz(func(t *testing.T, slots, nodes string) {
		v, err := parseView("asked:9", reply(slots), nodes, nodes)
		if err != nil {
			return
		}
		seen := 0
		for slot := range Slots {
			if v.layout.ShardOf(slot) > seen {
				t.Fatalf("shard %d comes before shard %d", v.layout.ShardOf(slot), seen)
			}
			seen = max(seen, v.layout.ShardOf(slot)+1)
		}
		if seen != len(v.layout.Shards) {
			t.Errorf("%d of %d shards own slots", seen, len(v.layout.Shards))
		}
		for node := range v.layout.nodes() {
			wantDialable(t, node.Addr)
		}
		if verdict, _ := (&judge{current: v}).weigh(v); verdict < doubtful {
			t.Errorf("a view contradicts itself: verdict %d", verdict)
		}
	})
}
