// Serves NocoDB on 127.0.0.1:$PORT, with its data in the working folder.
const { Noco } = require("nocodb");
const express = require("express");

const app = express();
const server = app.listen(Number(process.env.PORT), "127.0.0.1", async () => {
  app.use(await Noco.init({}, server, app));
});
