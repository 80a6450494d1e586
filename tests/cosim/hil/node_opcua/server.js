// A small PLC on loopback that takes only two nodes in a request. It runs until its input closes.
const { MessageSecurityMode, NodeId, NodeIdType, OPCUAServer, SecurityPolicy } = require("node-opcua");

const NODES = {
  "i=3000000000": ["Double", 12.5],
  "s=Byte": ["Byte", 0],
  "s=SByte": ["SByte", 0],
  "s=a;b=c": ["Float", 0],
  "g=72962B91-FA75-4AE6-8D28-B404DC7DAF63": ["Boolean", false],
  "b=AQID": ["UInt32", 0],
};

async function main() {
  const server = new OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(process.argv[2]),
    securityModes: [MessageSecurityMode.None],
    securityPolicies: [SecurityPolicy.None],
    serverCapabilities: { operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (const [id, [dataType, value]] of Object.entries(NODES)) {
    const opaque = id.startsWith("b=") && Buffer.from(id.slice(2), "base64");
    const node = space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: dataType,
      nodeId: opaque ? new NodeId(NodeIdType.BYTESTRING, opaque, 1) : `ns=1;${id}`,
      dataType,
    });
    node.setValueFromSource({ dataType, value });
  }
  await server.start();
  console.log("=> null");
  process.stdin.on("end", () => process.exit()).resume();
}

main();
